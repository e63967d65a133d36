from benchmarks import inner_loops, workloads


class RightHandSide:
    def setup(self):
        _, self.frame = inner_loops.method_and_frame(workloads.ode(32))
        self.time_calls()

    def time_calls(self):
        inner_loops.right_hand_sides(self.frame, 1_000_000)


class RungeKuttaStep:
    params = (["dopri5", "dop853"],)

    def setup(self, method):
        study = {**workloads.ode(32), "solver": {"method": method}}
        self.arguments = inner_loops.method_and_frame(study)
        self.time_steps(method)

    def time_steps(self, method):
        inner_loops.attempted_steps(*self.arguments, 100_000)


class CaputoHistory:
    params = ([2000, 20_000],)

    def setup(self, steps):
        self.method, self.frame = inner_loops.method_and_frame(workloads.caputo(32, steps))
        self.time_steps(steps)

    def time_steps(self, steps):
        inner_loops.history_steps(self.method.history, self.frame, steps, 200_000 // steps)
