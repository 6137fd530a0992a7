"""Print the table of docs/validation.md. Exit with 1 if a figure is out of bounds."""

import sys

from validation.nested.compare import CASES, compare


def main() -> int:
    agreed = True
    for name, case in CASES.items():
        for each in compare(case, paths=4_000_000, outer=256_000):
            ours, nested = each.ours, each.nested
            print(
                f"| {name} | {each.figure} | {ours.value:.5f} ± {ours.stderr:.5f} | {ours.bias:.5f} "
                f"| {nested:.5f} ± {each.noise:.5f} | {ours.value / nested - 1:+.1%} |",
                flush=True,
            )
            agreed &= each.agrees
    return int(not agreed)


if __name__ == "__main__":
    sys.exit(main())
