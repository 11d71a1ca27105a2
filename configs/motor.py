"""A hitchhiker of your own: it swims toward the goal whenever it does not ride."""

from ihpjax import kernels


@kernels.parameters
class Motor(kernels.RidingHitchhiker):
    motor_speed: float = kernels.field(0.5, unit="R_s/τ_Q", symbol=r"v_\mathrm{m}", at_least=0, help="Its own speed")

    def motion(
        self, grip: kernels.Grip, pose: kernels.Pose, state: kernels.BathState, bath: kernels.Bath, memory: None
    ) -> tuple[kernels.Motion, None]:
        return kernels.Motion(grip, rest_velocity=self.motor_speed * kernels.heading(pose.goal)), memory
