"""Lowering: a plan as the entries of the pipeline's tables. `verify.lowered` checks the result."""

from p4prism.pipeline.lower.plan import PlanContents

__all__ = ["PlanContents"]
