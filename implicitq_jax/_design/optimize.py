import numpy as np
from .._samples import as_source
from .._study.drive import drive
from .._study.goal import Goal
from .._runs.views.view import View
from .._core import float64, Tolerance
from .._targets.protocol import Estimate
from .._study.result import Status
from .variables import DesignSpace
from .joint import JointSpace
from .problem import Problem
from .method import DesignMethod
from .result import DesignResult
from .verification import verdict

class S:
    def __init__(self, *a): self.a=a
    def check(self, goal): pass
    def choose(self, runs, goal): return DesignMethod(self.a[0], self.a[1], goal, self.a[2])
    def summarise(self, state, provenance):
        f=state.finest; v=f.verification
        with float64():
            out=verdict(v,f.decision); at=v.assessment
        b=at.bounded()
        return DesignResult(self.a[0].designs.as_dict(at.design), Estimate(*at.objective()[:2]), tuple(map(Estimate,b.value,b.error)), out.status is Status.CONVERGED, out.status, out.note, len(state.runs))

def optimize_design(model, samples, *, bounds, objective, constraints=(), rtol=0.01, atol=0., max_runs=1000, seed=0):
    designs=DesignSpace(bounds)
    problem=Problem.of(objective,constraints,Tolerance(rtol,atol),designs)
    goal=Goal.of(rtol,atol,max_runs,problem.aim())
    space=JointSpace(designs,as_source(samples,None,None,None,None))
    return drive(space.model(model,View(),False,None),space.source,S(space,problem,seed),goal,None,None,False)
