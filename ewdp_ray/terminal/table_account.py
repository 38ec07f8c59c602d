"""What `ewdp check` says of an elasticity table."""

import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ewdp_ray.common.wording import counted, plain
from ewdp_ray.terminal.console import say, show_table

if TYPE_CHECKING:
    from ewdp_ray.tables.elasticities.catalogue import Catalogue

_CATEGORIES_SHOWN = 50
_WARNINGS_OF_A_KIND = 5
_EXAMPLES = 3
_REASONS = {
    "own_missing": "no own elasticity",
    "own_not_negative": "the own elasticity is zero or has the wrong sign",
    "own_too_small": "the own elasticity is within --min-own of zero",
    "no_competitors": "no positive entry",
}


def show_catalogue(catalogue: "Catalogue", everything: bool) -> None:
    _show_understood(catalogue)
    _show_categories(catalogue, everything)
    _show_excluded(catalogue, everything)
    # Warnings are what this command is for, so they go to standard output with the rest.
    for lines in _warnings(catalogue, everything):
        say()
        say(lines, "yellow")


def print_vectors(catalogue: "Catalogue", everything: bool = False) -> None:
    """The vectors as CSV on standard output, and the warnings on standard error."""
    for lines in _warnings(catalogue, everything):
        say(lines, "yellow", errors=True)
    if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
        # This is a file for another program, so the locale must not change it.
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    try:
        for number, frame in enumerate(catalogue.entries()):
            text = frame.write_csv(include_header=number == 0)
            if sys.stdout.isatty():
                say(text.removesuffix("\n"))
            else:
                sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        # `| head` has all it wants. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_understood(catalogue: "Catalogue") -> None:
    from ewdp_ray.tables.elasticities.vectors.signs import MEANINGS

    facts = catalogue.understood
    noise = facts["indistinct"]
    details = {
        "files": "{:,} files" if facts["files"] > 1 else "",
        "sheet": "sheet {!r}",
        "encoding": "{}",
        "separator": "{}-separated",
        "decimal_mark": "decimal {}",
        "header_row": "header in row {}",
    }
    form = [text.format(facts[key]) for key, text in details.items() if text and facts.get(key)]
    columns = [role if role == name else f"{role}={name}" for role, name in facts["columns"].items() if name]
    low, high = min(catalogue.summary["competitors"]), max(catalogue.summary["competitors"])
    lines = {
        "Format": ", ".join([facts["format"], *form]),
        "Layout": ", ".join(filter(None, [facts["layout"], facts.get("labels")])),
        "Columns": ", ".join(columns),
        "Not used": ", ".join(facts.get("unused_columns", ())),
        "Set aside": ", ".join(facts.get("set_aside", ())),
        "Products": facts.get("product_table"),
        "Attributes": ", ".join(facts["attributes"]),
        "Orientation": facts["orientation"],
        "Signs": f"{facts['signs']}: {MEANINGS[facts['signs']]}",
        "n": f"{low:,}{'' if low == high else f' to {high:,}'}, from {facts['competitors']}",
        "Kept": facts["top"] and f"each product's {facts['top']} largest entries",
        "Noise": noise
        and f"{noise['indistinct']:,} of {noise['entries']:,} listed entries ({noise['share']:.0%}) cannot "
        f"be told from zero, {noise['basis']}",
    }
    for label, text in lines.items():
        if text:
            say(f"{label:<12} {plain(text)}")


def _show_categories(catalogue: "Catalogue", everything: bool) -> None:
    summary = catalogue.summary
    reasons = [reason for reason in _REASONS if summary[reason].sum()]
    shown = summary if everything else summary.head(_CATEGORIES_SHOWN)
    noise = (catalogue.understood["indistinct"] or {}).get("categories", {})
    noisy = {name: f"{counts['share']:.0%}" for name, counts in noise.items()}
    rows = [
        [
            row["category"],
            row["products"],
            row["competitors"],
            f"{row['shortest']}-{row['longest']}" if row["products"] else None,
            row["entries"] / row["products"] if row["products"] else None,
            row["zeros"] + row["blanks"],
            row["complements"],
            *([noisy.get(row["category"])] if noisy else []),
            *(row[reason] for reason in reasons),
        ]
        for row in shown.iter_rows(named=True)
    ]
    say()
    header = ["category", "products", "n", "lengths", "mean", "zero or blank", "complements"]
    header += ["noise"] * bool(noisy) + reasons
    show_table(header, rows, styles=[None if usable else "dim" for usable in shown["usable"]])
    if len(shown) < len(summary):
        say(f"... and {len(summary) - len(shown):,} more; --all lists them.")
    usable = summary.filter("usable")
    skipped = len(summary) - len(usable)
    say()
    say(
        f"Ready to fit: {counted(int(usable['products'].sum()), 'product')} in "
        f"{counted(len(usable), 'category')}. "
        f"Excluded: {counted(len(catalogue.excluded), 'product')}."
        + (f" Too small to fit: {counted(skipped, 'category')}." if skipped else ""),
        "bold",
    )


def _show_excluded(catalogue: "Catalogue", everything: bool) -> None:
    for reason, meaning in _REASONS.items():
        products = catalogue.excluded.filter(reason=reason)
        if products.is_empty():
            continue
        line = f"  {len(products):,} {reason} ({meaning})"
        if everything:
            say(line)
            say("\n".join(f"    {plain(category)}: {plain(name)}" for category, name, _ in products.rows()))
        else:
            examples = ", ".join(map(repr, products["product"].head(_EXAMPLES)))
            say(f"{line}: {examples}{', ...' if len(products) > _EXAMPLES else ''}")


def _warnings(catalogue: "Catalogue", everything: bool) -> Iterator[str]:
    """The lines for each kind of warning."""
    for (kind,), warnings in catalogue.warnings.group_by("kind", maintain_order=True):
        shown = warnings if everything else warnings.head(_WARNINGS_OF_A_KIND)
        lines = [
            f"Warning: {'' if category is None else plain(category) + ': '}{plain(message)}"
            for category, _, message in shown.rows()
        ]
        if len(shown) < len(warnings):
            lines.append(
                f"... and {len(warnings) - len(shown):,} more of this kind ({kind}); --all lists them."
            )
        yield "\n".join(lines)
