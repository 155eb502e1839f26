from datetime import date, timedelta

import pytest

from zeroest_cli import InputError
from zeroest_cli.formats.tables.dates import looks_like_date, parse_dates

DAYS = [
    date(1955, 5, 1),
    date(1999, 9, 30),
    *(date(2006, 4, 1) + timedelta(41 * k) for k in range(9)),
]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%m-%dT00:00:00Z", "%Y-%m-%d 00:00"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%-d. %-m. %Y", "%d-%m-%Y", "%-m/%-d/%y 12:00 AM"),
        *("%d-%b-%Y", "%d-%b-%y", "%-d %B %Y", "%b %-d, %Y", "%B %-dth, %Y", "%d%b%Y"),
    ],
)
def test_usual_spellings(spelling):
    cells = {day.strftime(spelling): day.toordinal() for day in DAYS}
    assert all(map(looks_like_date, cells)) and parse_dates(cells, "") == cells


def test_a_time_is_a_part_of_its_day():
    days = parse_dates(["2006-04-01", "2006-04-01 06:00", "2006-04-01 6:00 PM"], "")
    assert [day - date(2006, 4, 1).toordinal() for day in days.values()] == [0, 0.25, 0.75]


@pytest.mark.parametrize("cell", ["north", "May", "Marburg 12", "1.2.3", "2006", "12.5", "10-19"])
def test_other_text_is_no_date(cell):
    assert not looks_like_date(cell)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/2024", "03/04/2024"], "'01/02/2024' may be 2024-02-01 or 2024-01-02"),
        (["25/03/08", "26/04/09"], "cannot be told apart"),
        (["25/03/2024", "03/25/2024"], "not spelled like the others"),
        (["2024-02-01", "2024-02-30"], "'2024-02-30' is not one"),
        (["2024-02-01", "unknown"], "'unknown' is not one"),
    ],
)
def test_what_cannot_be_known_is_not_guessed(cells, words):
    with pytest.raises(InputError, match=words):
        parse_dates(cells, "")


@pytest.mark.parametrize("years", [range(1924, 1972), range(1998, 2036), range(1940, 2001, 5)])
def test_years_of_two_digits_stay_together_whatever_today_is(years):
    cells = {f"25-Mar-{year % 100:02}": date(year, 3, 25).toordinal() for year in years}
    assert parse_dates(cells, "") == cells
