"""Options that are given twice. Click would keep the last value and drop the others in silence."""

import click

from . import console

# A later value of these may well be meant to override an earlier one, as in a script's defaults.
_OVERRIDABLE = {
    "seed", "samples", "tolerance", "until", "max_calls", "method", "workers", "batch", "scheduler",
    "schedule", "if_changed", "encoding", "decimal", "out", "count",
}  # fmt: skip


class Command(click.Command):
    """Refuses conflicting values of an option, or warns of them if the option may be overridden."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        for option, values in self._values_by_option(context, args).items():
            distinct = list(dict.fromkeys(values))
            if len(distinct) < 2:
                continue
            flag = option.opts[0]
            if option.name not in _OVERRIDABLE:
                raise click.UsageError(
                    f"{flag} is given twice, as {distinct[0]} and {distinct[1]}; give it once", context
                )
            console.warn([f"{flag} is given {len(values)} times; only the last, {values[-1]}, is used"])
        return super().parse_args(context, args)

    def _values_by_option(self, context: click.Context, args: list[str]) -> dict[click.Option, list[str]]:
        """Every value given to each option that takes only one."""
        options = [parameter for parameter in self.get_params(context) if isinstance(parameter, click.Option)]
        by_flag = {flag: option for option in options if not option.is_flag for flag in option.opts}
        given: dict[click.Option, list[str]] = {}
        words = iter(args)
        for word in words:
            if word == "--":
                break
            flag, equals, value = word.partition("=")
            if option := by_flag.get(flag):
                given.setdefault(option, []).append(value if equals else next(words, ""))
        return {option: values for option, values in given.items() if not option.multiple}
