"""What every part of a model must do, and what follows from that. It knows no one family."""
