"""C source for the compiler: the loops, lists, switches and calls of ordinary systems code. It is
only ever compiled, so it need not compute anything in particular."""
import itertools
from collections.abc import Iterator
from random import Random

from suite.text import make_word

PRELUDE = """\
struct node { struct node *next, *child; long key; unsigned flags; double weight; char name[24]; };
struct state { struct node *head; int count, table[64]; unsigned char *bytes; double *x, *y; };
extern void report(const char *format, ...);
extern int lookup(struct state *s, const char *name);

"""
VARIABLES = ["a", "b", "c", "d", "s->count"]


class Function:
    def __init__(self, random: Random, callees: list[str]) -> None:
        self.random, self.callees = random, callees

    def value(self, names: list[str], depth: int = 2) -> str:
        random = self.random
        if depth == 0 or random.random() < 0.25:
            return random.choice(names) if random.random() < 0.8 else str(random.randint(1, 99))
        left, right = random.choice(names), self.value(names, depth - 1)
        return random.choice([f"({left} {random.choice('++--*&|^')} {right})"] * 5 + [
            f"({left} >> {random.randint(1, 7)})", f"({right} % {random.randint(3, 31)})",
            f"s->table[{right} & 63]", f"({left} < {right} ? {left} : {right})"])

    def condition(self, names: list[str]) -> str:
        tests = (f"{self.random.choice(names)} {self.random.choice(['<', '>=', '==', '!='])} "
                 + self.value(names, 1) for _ in range(self.random.randint(1, 2)))
        return self.random.choice([" && ", " || "]).join(tests)

    def simple(self, names: list[str]) -> list[str]:
        random, value = self.random, self.value(names)
        target, callee = random.choice(VARIABLES), random.choice(self.callees or [""])
        word, index = make_word(random, 2), random.choice(names)
        return random.choice([[f"{target} {random.choice(['=', '+=', '^='])} {value};"]] * 4 + [
            [f"s->table[{index} & 63] += {value};"], [f"s->bytes[{index}] = {value};"],
            [f"s->y[{index}] += s->x[{index}] * {random.random():.3f} + {target};"],
            [f'report("{word}: %d\\n", {value});'],
            [f"if ({self.condition(names)})", f"    return {value};"],
            [f"{target} += {callee}(s, {value}, {index});" if callee
             else f'{target} = lookup(s, "{word}");']])

    def compound(self, names: list[str], depth: int) -> list[str]:
        kind, i, p = self.random.randrange(6), f"i{depth}", f"p{depth}"
        if kind < 2:
            return [f"if ({self.condition(names)}) {{", *self.block(names, depth - 1),
                    *(["} else {", *self.block(names, depth - 1)] if kind else []), "}"]
        if kind < 4:
            limit = self.random.choice(["a", "s->count", "8", "64"])
            return [f"for (int {i} = 0; {i} < {limit}; {i}++) {{",
                    *self.block([*names, i, i], depth - 1), "}"]
        if kind == 4:
            return [f"for (struct node *{p} = s->head; {p}; {p} = {p}->next) {{",
                    *self.block([*names, f"{p}->key", f"{p}->flags"], depth - 1), "}"]
        labels = sorted(self.random.sample(range(12), self.random.randint(2, 6)))
        cases = ([f"case {label}:", *self.block(names, 0), "    break;"] for label in labels)
        return [f"switch ({self.random.choice(names)}) {{", *itertools.chain(*cases), "}"]

    def block(self, names: list[str], depth: int, least: int = 1) -> list[str]:
        statements = (self.compound(names, depth) if depth and self.random.random() < 0.4
                      else self.simple(names) for _ in range(self.random.randint(least, least + 2)))
        return [f"    {line}" for line in itertools.chain(*statements)]


def c_source(random: Random) -> Iterator[str]:
    """One function at a time. A third are small and static, for the compiler to inline."""
    defined: list[str] = []
    for number in itertools.count():
        name, is_static = f"{make_word(random, 2)}_{number}", number % 3 == 1
        function = Function(random, defined[-12:])
        is_small = is_static or number == 0
        body = function.block(VARIABLES, 1) if is_small else function.block(VARIABLES, 2, 3)
        yield "\n".join([
            PRELUDE * (number == 0) + "static " * is_static
            + f"int {name}(struct state *s, int a, int b)", "{",
            f"    int c = {function.value(['a', 'b'])}, d = 0;", *body,
            f"    return c + d + {function.value(VARIABLES)};", "}\n\n"])
        defined.append(name)
