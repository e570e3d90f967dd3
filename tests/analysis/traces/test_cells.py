"""Cells that hold lists, key-values and formats."""

import pytest

from tests.support.contracts import contract
from tests.support.traces import delivered


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        *(("k", cell) for cell in ("11|22", "22,11", "11; 22", "[11, 22]", "['11', '22']", "22.0")),
        *(("extra", cell) for cell in ("k=22;pos=top", "K=11,22&a=b", "k=1;k=22", '{"k": [22]}')),
    ],
)
def test_lists_and_key_values_match(replay_log, title, cell):
    quoted = cell.replace('"', '""')
    result = replay_log(
        f'bid,{title}\n,"{quoted}"\n,\n', contract(impressions=9, targeting={"k": 22})
    )
    assert (delivered(result), result.warnings) == ([1], [])


def test_a_cell_that_a_contract_names_is_one_label(replay_log):
    city, state = ({"city": name} for name in ("Washington, DC", "Washington"))
    both = contract("a", targeting=city), contract("b", cpm=9, targeting=state)
    assert delivered(replay_log('bid,city\n,"Washington, DC"', *both)) == [1, 0]


def test_video_and_native_slots_go_to_contracts_that_fit(replay_log):
    video = {"video": {"duration": 20, "vast_url": "https://agency.example/v"}}
    kinds = {"v": video, "n": {"native": {"title": "Sale"}}}
    both = [contract(name, impressions=99, creatives=[each]) for name, each in kinds.items()]
    log = "bid,size\n,video\n,video:0-30\n,video:0-15\n,native|300x250\n,300x250"
    assert delivered(replay_log(log, *both)) == [2, 1]
