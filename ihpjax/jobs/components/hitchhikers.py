"""The values of `hitchhiker.kind`."""

from ihpjax.jobs.components.component import Component
from ihpjax.kernels import RidingHitchhiker
from ihpjax.settings.keys import Key


class HitchhikerKind(Component):
    """`RidingHitchhiker`, or a subclass of it. A learner or a model gives it its policy."""

    table = "hitchhiker"
    taken_names = ("kind", "host_speed_factor", "angle_noise", "opposing_speed")

    def declared_keys(self) -> dict[str, Key]:
        if not issubclass(self.cls, RidingHitchhiker):
            raise ValueError(
                f"{self.cls.__name__} cannot be trained: it must be a subclass of kernels.RidingHitchhiker"
            )
        return {name: key for name, key in super().declared_keys().items() if name != "hitchhiker.policy"}


HITCHHIKERS = {"riding": HitchhikerKind(RidingHitchhiker)}
