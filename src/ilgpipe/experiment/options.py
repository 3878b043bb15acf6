"""The changes that command-line options make to an experiment."""

from collections.abc import Iterable, Mapping
from typing import Any

from ilgpipe.errors import InputError
from ilgpipe.experiment.schema import Experiment
from ilgpipe.experiment.sweep import as_text

# Each of these flags sets one key of the experiment.
KEY_OF_FLAG = {"max_elements": "adaptivity.max_elements", "degree": "degree"}


def with_command_line(
    experiment: Experiment, settings: Iterable[str], options: Mapping[str, Any]
) -> Experiment:
    """Return the experiment with the command line's values set.

    `settings` holds the KEY=VALUE texts of --set. `options` maps the name of each other flag to its
    value, or to None if the flag was not given.
    """
    values: dict[str, str] = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if not (key and value):
            raise InputError(f"--set: expected KEY=VALUE, not '{setting}'")
        if key in values:
            raise InputError(f"--set: {key}: is given twice")
        values[key] = value if key.lower() in ("title", "domain") else as_text(value)
    try:
        experiment = experiment.with_values(values) if values else experiment
    except InputError as error:
        raise InputError(f"{experiment.file}: --set: {error}") from None
    for name, value in options.items():
        if value is None:
            continue
        flag = f"--{name.replace('_', '-')}"
        if experiment.path_of(KEY_OF_FLAG[name]) in map(experiment.path_of, values):
            raise InputError(f"{flag}: --set gives {KEY_OF_FLAG[name]} too")
        try:
            experiment = experiment.with_options(**{name: value})
        except InputError as error:
            raise InputError(f"{flag}: {str(error).partition(': ')[2]}") from None
    return experiment
