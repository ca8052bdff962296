from hand_cleared import STEPS, table

from mcp_clearing import Case, clear, read_result


def test_a_further_column_whose_header_is_a_synonym_is_kept_as_numbers(tmp_path):
    clear(Case(table(f"{STEPS} D,A,1,demand,50,100 S,A,1,supply,40,200"))).write(tmp_path / "result")
    (tmp_path / "result" / "prices.csv").write_text("zone,period,price,Hour\nA,1,40.0,7\n")
    prices = read_result(tmp_path / "result").prices
    assert (prices["price"].tolist(), prices["Hour"].tolist()) == ([40], [7])
