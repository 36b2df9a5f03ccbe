"""Click keeps only the last value of an option that is given twice. No argument may be lost in silence."""

from typing import Any

import click

from . import console

# A later value of these may well be meant to override an earlier one, as in a script's defaults.
_SETTINGS = (
    *("seed", "samples", "tolerance", "until", "max_calls", "method", "workers", "batch", "scheduler"),
    *("schedule", "if_changed", "encoding", "decimal", "out", "count"),
)


class Command(click.Command):
    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        for option, values in self._given(context, args).items():
            flag, texts = option.opts[0], list(dict.fromkeys(values))
            if len(texts) > 1 and option.name in _SETTINGS:
                console.warn([f"{flag} is given {len(values)} times; only the last, {values[-1]}, is used"])
            elif len(texts) > 1:
                raise click.UsageError(
                    f"{flag} is given twice, as {texts[0]} and {texts[1]}; give it once", context
                )
        return super().parse_args(context, args)

    def _given(self, context: click.Context, args: list[str]) -> dict[click.Option, list[str]]:
        """Every value of each option that takes only one."""
        options = [own for own in self.get_params(context) if isinstance(own, click.Option)]
        by_flag = {flag: option for option in options if not option.is_flag for flag in option.opts}
        found: dict[click.Option, list[Any]] = {}
        words = iter(args)
        for word in words:
            flag, equals, value = word.partition("=")
            if word == "--":
                break
            if option := by_flag.get(flag):
                found.setdefault(option, []).append(value if equals else next(words, ""))
        return {option: values for option, values in found.items() if not option.multiple}
