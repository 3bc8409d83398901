"""The command line that the campaigns share."""

from .answer import HANG_SECONDS


def run_command(parser, arguments, show, campaign):
    """Show one model or run a range of seeds. The parser's own options become keywords. Returns 1 on a fault."""
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="the number of models")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one model, with its verdict")
    parser.add_argument("--hang-seconds", type=float, default=HANG_SECONDS, help="processor time that is a hang")
    settings = vars(parser.parse_args(arguments))
    first, count, seeds, jobs, shown = map(settings.pop, ("first", "count", "seeds", "jobs", "show"))
    if shown is not None:
        return int(show(shown, **settings) > 0)
    return int(campaign(seeds or range(first, first + count), jobs, **settings) > 0)
