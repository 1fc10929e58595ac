"""Measures XPU-Point's run-time error and speed, on programs that offload to an accelerator."""
from dataclasses import dataclass

from common import BENCH, Failure, exit_on_failure, make_parser, names, read_rows
from threads import Case, Study, add_shared_arguments

ACCELERATOR = "-pipeline in-order -cores 8"


@dataclass(frozen=True)
class Offload(Case):
    """Its cores are the host's."""
    accelerator: str

    @property
    def name(self) -> str:
        return self.workload

    @property
    def program(self) -> str:
        return f"./offload/{self.workload}"

    def words(self, length: float, cores: int | None = None) -> list[str]:
        return ["-xpu:machine", self.accelerator, self.program,
                str(max(1, round(self.scale * length)))]


def chosen_cases(wanted: list[str], accelerator: str) -> list[Case]:
    rows = read_rows(BENCH / "offload.txt")
    for name in sorted(set(wanted) - {word for row in rows for word in row[:2]}):
        raise Failure(f"no run {name!r}; there are {', '.join(row[0] for row in rows)}")
    return [Offload(name, 1, "-", "-", int(scale), False, group, accelerator)
            for name, group, scale in rows if {name, group} & set(wanted)]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--run", type=names, default="tuning,held-out", metavar="NAME,...",
                        help="workloads or sets (default: %(default)s)")
    parser.add_argument("--accelerator", default=ACCELERATOR, metavar="TEXT",
                        help="written --accelerator='%(default)s', which is the default")
    add_shared_arguments(parser)
    parser.set_defaults(policy=["xpu"])
    arguments = parser.parse_args()
    study = Study(arguments)
    study.show_policies(study.truths(chosen_cases(arguments.run, arguments.accelerator)))


if __name__ == "__main__":
    exit_on_failure(main)
