"""The table of docs/performance.md: a problem of each kind, slow kinds too."""
from harness import PROBLEMS, race

TITLES = {
    "total": "the sum of 500,000 rows",
    "above_average": "the rows above their group's mean",
    "soon_after": "events within 20 ticks of each other",
    "turnover": "five aggregates for each group, on floats",
    "time_since_last": "the time since each account's last payment",
    "rank_by_score": "each row's rank in its group, by a float",
    "spent_in_a_day": "a moving sum",
    "three_largest": "the three largest of each group",
    "masts_in_range": "a join with distances on floats",
    "busy_minutes": "arithmetic on hashes and timestamps",
    "road_distances": "shortest distances in a road network",
    "strong_components": "strongly connected components",
    "recursive_records": "a recursion on records",
    "replicated_set": "a replicated set",
    "page_rank": "PageRank",
    "edit_distance": "edit distance",
    "merge_sort": "merge sort of a list",
    "type_inference": "type inference",
    "heap_of_records": "a heap made of records",
    "minimax": "minimax, through `freeze`",
    "derivatives": "regular expressions by derivatives",
    "automaton_in_a_table": "an automaton in a table",
    "merged_streams": "a stream that reads itself three times",
    "nested_lists": "a parser made of combinators",
    "bill_of_materials": "costs summed up a bill of materials",
    "knapsack_of_rows": "a knapsack, with its items in an input",
    "game_of_life": "the game of life, on frozen sets",
}


def table(binary: str, scale: float, seed: int) -> str:
    lines = ["| problem | Lamvee | Python | DuckDB |", "|---|---|---|---|"]
    for name, title in TITLES.items():
        cost = race(binary, PROBLEMS[name], scale, seed)
        if cost.fault:
            raise SystemExit(f"{name}: {cost.fault}")
        duckdb = f"{cost.duckdb:.2f} s" if cost.duckdb else ""
        lines.append(f"| {title} | {cost.seconds:.2f} s, {cost.peak} MB | {cost.python:.2f} s | {duckdb} |")
    return "\n".join(lines)
