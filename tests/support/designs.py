"""Designs and their rows, with no model to solve."""

import sweepcube as sc
from sweepcube.study.study import plan_of
from tests.support.studies import function


def design_of(vary, **design):
    return plan_of(sc.Study(**function({"out": "1"}, vary, design))).design


def rows_of(vary, **design):
    made = design_of(vary, **design)
    return made.rows(0, made.size).T
