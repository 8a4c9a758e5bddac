"""Hold what `wreduce` returns, reports and warns of against a plain evaluation."""

import pickle
import re
import traceback
import warnings

import numpy as np
from answers import Answer, SampledAnswer
from pytest import approx
from truth import CLOSE, WITHHELD, Truth

import control_wirka as cw


def faults(case):
    """Return what is wrong with the library's answer to a case, in words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            models, infos = cw.wreduce(case.sys, **case.options, full_output=True)
        except (ValueError, TypeError) as error:
            if not Truth(case).explains(str(error)):
                return [f"refused: {''.join(traceback.format_exception(error)[-3:])}"]
            return []
        if not isinstance(infos, list):
            models, infos = [models], [infos]
        for info in infos:
            assert repr(info) and pickle.loads(pickle.dumps(info)).unmet == info.unmet
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cw.ReductionWarning)
            warnings.simplefilter("ignore", cw.MarginWarning)
            disputes = list(second_opinions(Truth(case), infos[0]))
    truth, said = Truth(case), [str(each.message) for each in caught]
    found = [
        f"warned: {each.category.__name__}: {each.message} ({each.filename}:{each.lineno})"
        for each in caught
        if not truth.expects(each)
    ]
    if any(re.search(WITHHELD, words) for words in said):
        return found
    orders = np.atleast_1d(case.options.get("orders", infos[0].order))
    kind = SampledAnswer if truth.period else Answer
    answers = [kind(truth, *each, said) for each in zip(orders, models, infos)]
    answers.sort(key=lambda answer: answer.order)
    with np.errstate(divide="ignore", invalid="ignore"):
        for lower, answer in zip([None, *answers], answers):
            found += [f"order {answer.order}: {fault}" for fault in answer.faults(lower)]
    return found + disputes


def second_opinions(truth, info):
    """Yield where `check_loop` and `weighted_error` disagree with what `wreduce` reports."""
    sys, options = truth.case.sys, truth.options

    def among(*names):
        return {name: options[name] for name in names if name in options}

    if info.loops and not (truth.period and truth.is_measured):
        plants = options["lft" if truth.lft else "plant"]
        given = among("sign", "delay") | ({"lft": True, "p": truth.p} if truth.lft else {})
        checks = cw.check_loop(plants, info.model, sys, **given)
        for check, own in zip(checks if isinstance(checks, list) else [checks], info.loops):
            for name in ("stable", "peak_ratio", "noise_ratio", "delay_margin", "certified"):
                if getattr(check, name) != approx(getattr(own, name), rel=CLOSE, abs=1e-9):
                    yield f"check_loop has {name}={getattr(check, name)}, not {getattr(own, name)}"
    if info.stable and not (truth.lft or truth.period or truth.may_move and truth.unstable.order):
        given = among(
            "weight", "output_weight", "band", "floor", "plant", "sign", "preserve", "delay"
        )
        error = cw.weighted_error(sys, info.model, p=truth.p, **given)
        own = info.h2_error if truth.p == 2 else info.hinf_error
        if error != approx(own, rel=CLOSE, abs=truth.floors[truth.p]):
            yield f"weighted_error gives {error:.6g}, not {own:.6g}"
