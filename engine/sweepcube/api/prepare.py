"""From a study to the plan that a sweep carries out."""

from sweepcube.epidemic.screening import check_epidemic_outputs
from sweepcube.errors import InputError, at_key, reading
from sweepcube.files.sections import as_count
from sweepcube.notices import Notice
from sweepcube.solve.accuracy.step import choose_step
from sweepcube.study.black_box import with_outputs_found
from sweepcube.study.checks import design_notices
from sweepcube.study.external import check_solvable
from sweepcube.study.plan import Plan
from sweepcube.study.study import StudyLike, as_study, plan_of, source_of


def plan_to_run(study: StudyLike, n: int | None) -> Plan:
    """The study's plan, with another n if one is given. It emits the notices about the study."""
    study = as_study(study)
    plan = plan_of(study)
    with at_key("", "n", n):
        n = None if n is None else as_count(n)
    with reading(source_of(study)):
        section = plan.design.section
        if n and plan.design.random:
            plan = plan.with_design(n=n, max_n=section.max_n and max(section.max_n, n))
        elif n:
            Notice("unused-n", f"A {section.kind} design has no n, so n = {n} is not used.").emit()
        check_solvable(plan.model)
        if plan.file.time is None and plan.problem.outputs.need_time:
            raise InputError("the outputs need a time span. Add a [time] table with 'end'.")
        plan = with_outputs_found(plan)
        if (problem := plan.problem).outputs.epidemic_leaves or problem.outputs.uses_rt:
            factors = plan.cases.factors
            check_epidemic_outputs(problem.system, problem.outputs, problem.fixed, factors)
    for notice in design_notices(plan.cases, plan.problem.system, plan.values):
        notice.emit()
    for notice in plan.problem.setting_notices():
        notice._replace(text=f"[solver] {notice.text}").emit()
    return plan


def with_choices_made(plan: Plan) -> Plan:
    """The plan with all that its study left open, such as the seed and the step, settled."""
    plan = plan.with_design(**plan.design.open_choices())
    return plan.with_solver(step=choose_step(plan.problem, plan.cases.factors, plan.file.time))
