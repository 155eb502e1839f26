from zeroest_cli.ledger import Findings, Ledger


def test_after_five_of_a_kind_the_rest_are_kept_but_not_shown(caplog):
    ledger, found = Ledger(), Findings({"figure": 1})
    for k in range(8):
        found.warn("many", f"m{k}", f"t{k}")
    found.warn("other", "o")
    ledger.add(found)
    assert (ledger.warnings, ledger.diagnostics) == (found.warnings, {"figure": 1})
    shown = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert shown[:5] == [f"m{k} [many]" for k in range(5)] and shown[6:] == ["o [other]"]
    assert shown[5].startswith("More warnings")
