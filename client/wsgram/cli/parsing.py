"""From a command's words to its options, with advice on the slips that people make."""

import argparse

from wsgram.cli.terminal import Parser

_PASTED_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"


class CommandParser(Parser):
    def read(self, words: list[str]) -> argparse.Namespace:
        """Parse. A parser whose default for `command` is a list gets there, untouched, the words after its options."""
        takes_command = self.get_default("command") is not None
        options, rest = [], words[::-1]
        while rest and rest[-1] != "--" and (not takes_command or rest[-1].startswith(("-", *_PASTED_DASHES))):
            *flags, word = self._unbundled(rest.pop())
            options += flags
            action = self._option_string_actions.get(word)
            if not (action and action.nargs != 0 and rest) or rest[-1] == "--":
                options.append(word)
            elif takes_command:  # joined, so that a value can start with a dash, as in `--native --gpus=1`
                options.append(f"{action.option_strings[-1]}={rest.pop()}")
            else:
                options += [word, rest.pop()]
        rest.reverse()
        if not takes_command:
            # Mixing options and operands makes argparse forget a `--`.
            return self.parse_args(options + rest) if rest else self.parse_intermixed_args(options)
        args = self.parse_args(options)
        args.command = rest[1:] if rest[:1] == ["--"] else rest
        return args

    def _unbundled(self, word: str) -> list[str]:
        """`-qn` as `-q` and `-n`. An option that does not exist is an error."""
        known = self._option_string_actions
        flag = word.partition("=")[0]
        if word.startswith(tuple(_PASTED_DASHES)):
            self.error(f'"{flag}" starts with a typographic dash; retype it with plain hyphens')
        if flag in known or flag == "-" or not flag.startswith("-"):
            return [word]
        if flag.startswith("-Ft") and "-F" in known:  # argparse would take it for -F and a host
            wanted = f'"-Ft {word[3:]}" for a manager, or ' * ("-Ft" in known)
            self.error(f'write {wanted}"-F {word[2:]}" for a service')
        if f"-{flag}" in known:  # argparse would read -name as -n ame
            self.error(f'unknown option "{flag}"; did you mean "-{flag}"?')
        if not flag.startswith("--") and (action := known.get(flag[:2])):
            if action.nargs != 0:
                return [word]
            if f"-{flag[2]}" in known:
                return [flag[:2], *self._unbundled("-" + word[2:])]
        return self.error(f'unknown option "{flag}"{self._nearest(flag)}')

    def _nearest(self, flag: str) -> str:
        import difflib

        names = {option.lstrip("-").lower(): option for option in self._option_string_actions}
        near = difflib.get_close_matches(flag.lstrip("-").lower(), names, 1, 0.7)
        return f'; did you mean "{names[near[0]]}"?' if near else ""
