"""Ctrl-C at a chosen sweep."""

import _thread
import signal

import pytest

import bayesmix as bm
from bayesmix._algorithms.gibbs.chains import ChainRunner

TWO = bm.Mixture(bm.Gaussian(), k=2)


def interrupted(monkeypatch, data, at_sweep, **options):
    real, sent = ChainRunner._call, []

    def call(runner, states, streams, first, *args, **kwargs):
        if first >= at_sweep and not sent:
            sent.append(True)
            _thread.interrupt_main()
        return real(runner, states, streams, first, *args, **kwargs)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job ignores
    with monkeypatch.context() as patch, pytest.warns(bm.FitWarning, match="incomplete"):
        patch.setattr(ChainRunner, "_call", call)
        return bm.gibbs(TWO, data, **options)
