"""Text with realistic statistics: prose, mail, a web server's log and a shop's tables."""
import itertools
import time
from collections.abc import Iterator, Sequence
from random import Random
from typing import Generic, TypeVar

T = TypeVar("T")
START_TIME = 1_700_000_000
ONSETS = "t s r n d l m p c b f w h g v th st pr ch tr sh pl gr k j qu".split()
VOWELS = "e a i o u ea ou io y ai".split()
CODAS = ["", "", "", *"n r s t l d ng nt m st ck".split()]
SALES_TALK = ["FREE offer", "act now!!!", "only $19.99", "100% guaranteed", "click here",
              "you have WON", "no risk", "unsubscribe"]
BROWSERS = ["Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Firefox/128.0",
            "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/126.0",
            "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5) Safari/604.1", "ExampleBot/2.1"]


class Zipf(Generic[T]):
    """Draws the item of rank k with a probability in proportion to 1/k."""

    def __init__(self, random: Random, items: Sequence[T]) -> None:
        self.random, self.items = random, items
        self.sums = list(itertools.accumulate(1 / k for k in range(1, len(items) + 1)))

    def draw(self, count: int) -> list[T]:
        return self.random.choices(self.items, cum_weights=self.sums, k=count)

    def one(self) -> T:
        return self.draw(1)[0]


def make_word(random: Random, syllables: int) -> str:
    return "".join(random.choice(part) for _ in range(syllables)
                   for part in (ONSETS, VOWELS, CODAS))


class Language:
    """Words follow Zipf's law, the common ones are short, and phrases recur."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.words = Zipf(random, [make_word(random, 1 + (rank > 300) + (rank > 4000))
                                   for rank in range(12_000)])
        self.phrases = Zipf(random, [" ".join(self.words.draw(random.randint(1, 3)))
                                     for _ in range(30_000)])

    def sentence(self) -> str:
        clauses = (" ".join(self.phrases.draw(self.random.randint(2, 5)))
                   for _ in range(self.random.randint(1, 2)))
        return ", ".join(clauses).capitalize() + self.random.choice(".......?!")

    def paragraph(self) -> str:
        return "".join(self.sentence() + "\n" for _ in range(self.random.randint(2, 6)))

    def name(self) -> str:
        return self.random.choice(self.words.items)


def prose(random: Random) -> Iterator[str]:
    language = Language(random)
    while True:
        yield language.paragraph() + "\n"


def mail(random: Random) -> Iterator[str]:
    """Messages in mbox format. A fifth are advertisements, and half of the rest are replies."""
    language = Language(random)
    senders = Zipf(random, [f"{language.name()}@{language.name()}.example" for _ in range(800)])
    recent: list[tuple[int, str, str]] = []
    for number in itertools.count():
        sender, subject = senders.one(), " ".join(language.phrases.draw(2))
        date = time.asctime(time.gmtime(START_TIME + 97 * number))
        body, reply, advertises = language.paragraph(), "", random.random() < 0.2
        if advertises:
            subject = subject.upper()
            for talk in random.sample(SALES_TALK, 3):
                body += f"{talk} http://{language.name()}.example/?id={random.getrandbits(20)}\n"
        elif recent and random.random() < 0.5:
            parent, subject, quoted = random.choice(recent)
            reply, subject = f"In-Reply-To: <{parent}@list.example>\n", f"Re: {subject}"
            body = "".join(f"> {line}\n" for line in quoted.splitlines()[-5:]) + "\n" + body
        recent = [*recent[-40:], (number, subject, body)]
        yield (f"From {sender} {date}\nFrom: {sender}\nTo: {', '.join(senders.draw(2))}\n"
               f"Subject: {subject}\nMessage-ID: <{number}@list.example>\n{reply}"
               f"X-Label: {'spam' if advertises else 'ham'}\n\n"
               + body.replace("\nFrom ", "\n>From ") + "\n")


def web_log(random: Random) -> Iterator[str]:
    """Lines in the combined log format, from visitors who follow links for a while and leave."""
    language = Language(random)
    pages = Zipf(random, ["/" + "/".join(language.words.draw(random.randint(1, 3)))
                          + random.choice([".html", ".html", "/", ".png"]) for _ in range(3000)])
    links = {page: pages.draw(6) for page in pages.items}
    hosts = Zipf(random, [f"2001:db8:{random.getrandbits(16):x}::{random.getrandbits(8):x}"
                          for _ in range(20_000)])
    visitors = [(hosts.one(), BROWSERS[0], "-")] * 40
    now = float(START_TIME)
    while True:
        now += random.expovariate(0.5)
        slot = random.randrange(len(visitors))
        if random.random() < 0.15:
            visitors[slot] = hosts.one(), random.choice(BROWSERS), "-"
        host, browser, last = visitors[slot]
        page = pages.one() if last == "-" else random.choice(links[last])
        visitors[slot] = host, browser, page
        query = f"?q={'+'.join(language.words.draw(2))}" if random.random() < 0.1 else ""
        status = random.choices([200, 304, 404, 500], [85, 10, 4, 1])[0]
        date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(now))
        yield (f'{host} - - [{date}] "GET {page}{query} HTTP/1.1" {status} '
               f'{int(random.lognormvariate(8, 1.2))} "{last}" "{browser}"\n')


def shop(random: Random, orders: int) -> dict[str, str]:
    """The tables of guests/shop.sql, as CSV."""
    language = Language(random)
    customers, products = range(orders // 5 + 1), range(orders // 10 + 1)
    cities = Zipf(random, [language.name().title() for _ in range(200)])
    bought = Zipf(random, random.sample(products, len(products)))
    tables: dict[str, list[tuple[object, ...]]] = {
        "customers": [(each, f"{language.name()} {language.name()}".title(), cities.one())
                      for each in customers],
        "products": [(each, language.phrases.one(), random.randrange(25),
                      int(random.lognormvariate(7, 1)) + 1) for each in products],
        "orders": [(each, random.choice(customers), time.strftime("%Y-%m-%d", time.gmtime(
            START_TIME + 86400 * (730 * each // orders)))) for each in range(orders)],
        "items": [(each, product, random.randint(1, 5)) for each in range(orders)
                  for product in bought.draw(random.randint(1, 5))]}
    return {f"{name}.csv": "".join(",".join(map(str, row)) + "\n" for row in rows)
            for name, rows in tables.items()}
