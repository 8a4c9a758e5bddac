"""Hold what `wreduce` returns, reports and warns of against a plain evaluation."""

import pickle
import re
import traceback
import warnings

import numpy as np
from answers import Answer, SampledAnswer
from truth import WITHHELD, Truth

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
            assert repr(info) and pickle.loads(pickle.dumps(info)).h2_error == info.h2_error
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
    return found
