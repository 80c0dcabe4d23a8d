"""What both engines say about variance clusters."""

from heterofit.errors import counted
from heterofit.variance.view import VarianceView, mean_sd_by_group, members


def finding(view: VarianceView) -> list[str]:
    data, sd = view.data, mean_sd_by_group(view)
    units = f"The {len(data.units):,} units ({data.units.name})"
    scale = f"on the scale of {data.response.text}"
    if len(sd) == 1:
        return [f"{units} form one group, equally consistent, with an SD of {sd[0]:.3g} {scale}."]
    first, *_, last = members(view)
    return [
        f"{units} fall into {counted(len(sd), 'group')} by consistency.",
        f"The most consistent ({first}) has an SD of {sd[0]:.3g} {scale}.",
        f"The least consistent ({last}) has {sd[-1]:.3g}, {sd[-1] / sd[0]:.1f} times as much.",
    ]
