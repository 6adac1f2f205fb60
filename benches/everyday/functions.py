"""Functional programs: type inference, search trees, game trees, abstract interpreters, automata, loops and streams."""
import heapq
from collections.abc import Iterator
from functools import cache
from random import Random
from typing import Any

from harness import Rows, problem
from problems import successors

MODULUS = 1_000_003
Tree = Any


def seeds(n: int, rng: Random) -> Any:
    return {"seed": ((rng.randrange(MODULUS),) for _ in range(n))}


def keys(n: int, rng: Random) -> Any:
    return {"key": ((i, rng.randrange(10 * n)) for i in range(n))}


def mix(seed: int, salt: int) -> int:
    return (seed * 7919 + salt * 104_729 + 1) % MODULUS


SEED = "input seed(value: int)\ndef mix s salt = (s * 7919 + salt * 104729 + 1) % 1000003\n"
KEY = "import list\ninput key(position: int, value: int)\n"


@problem(20_000, seeds, SEED + r"""
import list
def term s depth binders =
  if binders > 0 && (depth <= 0 || s % 5 == 0) then ('var, s % binders)
  else if binders == 0 || s % 2 == 0 then ('lam, term (mix s 1) (depth - 1) (binders + 1))
  else ('app, term (mix s 2) (depth - 1) binders, term (mix s 3) (depth - 1) binders)
def lookup x [] = 'none
def lookup x ((y, t) :: rest) = if x == y then ('some, t) else lookup x rest
def walk sub t = case t of
  | ('tvar, x) -> case lookup x sub of 'none -> t | ('some, u) -> walk sub u end
  | ('arrow, _, _) -> t
  end
def occurs sub x t = case walk sub t of ('tvar, y) -> x == y | ('arrow, a, b) -> occurs sub x a || occurs sub x b end
def bind_var sub x t = if t == ('tvar, x) then ('ok, sub) else if occurs sub x t then 'error else ('ok, (x, t) :: sub)
def then_do result f = case result of 'error -> 'error | ('ok, x) -> f x end
def unify sub s t = case (walk sub s, walk sub t) of
  | (('tvar, x), u) -> bind_var sub x u
  | (('arrow, a, b), ('tvar, y)) -> bind_var sub y ('arrow, a, b)
  | (('arrow, a, b), ('arrow, c, d)) -> then_do (unify sub a c) (fun sub -> unify sub b d)
  end
def infer env sub fresh e = case e of
  | ('var, i) -> ('ok, sub, fresh, list.nth i env)
  | ('lam, body) -> then_do (infer (('tvar, fresh) :: env) sub (fresh + 1) body)
      (fun (sub, next, t) -> ('ok, sub, next, ('arrow, ('tvar, fresh), t)))
  | ('app, f, a) -> then_do (infer env sub fresh f) (fun (sub, next, tf) ->
      then_do (infer env sub next a) (fun (sub, next, ta) ->
      then_do (unify sub tf ('arrow, ta, ('tvar, next))) (fun sub -> ('ok, sub, next + 1, ('tvar, next)))))
  end
def arrows sub t = case walk sub t of ('tvar, _) -> 0 | ('arrow, a, b) -> 1 + arrows sub a + arrows sub b end
output answer = { (s, case infer [] [] 0 (term s 7 0) of 'error -> -1 | ('ok, sub, _, t) -> arrows sub t end) | s in seed }""",
         live="seed")
def type_inference(seed: Rows) -> Any:
    def term(s: int, depth: int, binders: int) -> Tree:
        if binders > 0 and (depth <= 0 or s % 5 == 0):
            return "var", s % binders
        if binders == 0 or s % 2 == 0:
            return "lam", term(mix(s, 1), depth - 1, binders + 1)
        return "app", term(mix(s, 2), depth - 1, binders), term(mix(s, 3), depth - 1, binders)

    bound: list[Tree] = []

    def fresh() -> int:
        bound.append(None)
        return len(bound) - 1

    def walk(t: Tree) -> Tree:
        return walk(bound[t]) if isinstance(t, int) and bound[t] is not None else t

    def occurs(x: int, t: Tree) -> bool:
        t = walk(t)
        return t == x if isinstance(t, int) else occurs(x, t[0]) or occurs(x, t[1])

    def unify(s: Tree, t: Tree) -> None:
        s, t = walk(s), walk(t)
        if isinstance(s, int):
            if s != t:
                if occurs(s, t):
                    raise TypeError
                bound[s] = t
        elif isinstance(t, int):
            unify(t, s)
        else:
            unify(s[0], t[0])
            unify(s[1], t[1])

    def infer(env: list[int], e: Tree) -> Tree:
        if e[0] == "var":
            return env[e[1]]
        if e[0] == "lam":
            parameter = fresh()
            return parameter, infer([parameter, *env], e[1])
        function, argument, result = infer(env, e[1]), infer(env, e[2]), fresh()
        unify(function, (argument, result))
        return result

    def arrows(t: Tree) -> int:
        t = walk(t)
        return 0 if isinstance(t, int) else 1 + arrows(t[0]) + arrows(t[1])

    def size(s: int) -> int:
        bound.clear()
        try:
            return arrows(infer([], term(s, 7, 0)))
        except TypeError:
            return -1

    return {(s, size(s)) for s, in seed}


@problem(100_000, keys, KEY + r"""
def balance t = case t of
  | ('black, ('red, ('red, a, x, b), y, c), z, d) -> ('red, ('black, a, x, b), y, ('black, c, z, d))
  | ('black, ('red, a, x, ('red, b, y, c)), z, d) -> ('red, ('black, a, x, b), y, ('black, c, z, d))
  | ('black, a, x, ('red, ('red, b, y, c), z, d)) -> ('red, ('black, a, x, b), y, ('black, c, z, d))
  | ('black, a, x, ('red, b, y, ('red, c, z, d))) -> ('red, ('black, a, x, b), y, ('black, c, z, d))
  | else -> t
  end
def add 'leaf x = ('red, 'leaf, x, 'leaf)
def add (colour, l, y, r) x =
  if x < y then balance (colour, add l x, y, r) else if x > y then balance (colour, l, y, add r x) else (colour, l, y, r)
def insert t x = let (_, l, y, r) = add t x in ('black, l, y, r)
def depths 'leaf _ = 0
def depths (_, l, _, r) d = d + depths l (d + 1) + depths r (d + 1)
output answer = depths (list.fold (fun t (_, x) -> insert t x) 'leaf (elements (freeze key))) 1""")
def red_black_tree(key: Rows) -> Any:
    def balance(*t: Any) -> Tree:
        match t:
            case ((False, (True, (True, a, x, b), y, c), z, d) | (False, (True, a, x, (True, b, y, c)), z, d)
                  | (False, a, x, (True, (True, b, y, c), z, d)) | (False, a, x, (True, b, y, (True, c, z, d)))):
                return True, (False, a, x, b), y, (False, c, z, d)
        return t

    def add(t: Tree, x: int) -> Tree:
        if not t:
            return True, None, x, None
        red, left, y, right = t
        return balance(red, add(left, x), y, right) if x < y else balance(red, left, y, add(right, x)) if x > y else t

    def depths(t: Tree, depth: int) -> int:
        return depth + depths(t[1], depth + 1) + depths(t[3], depth + 1) if t else 0

    tree = None
    for _, x in sorted(key):
        tree = False, *add(tree, x)[1:]
    return depths(tree, 1)


@problem(100_000, keys, KEY + r"""
def empty = {kind = 'empty}
def merge a b = if a.kind == 'empty then b else if b.kind == 'empty then a
  else if a.least <= b.least then {kind = 'node, least = a.least, left = merge a.right b, right = a.left} else merge b a
def single x = {kind = 'node, least = x, left = empty, right = empty}
def drain h sum = if h.kind == 'empty then sum else drain (merge h.left h.right) ((sum * 31 + h.least) % 1000003)
output answer = drain (list.fold (fun h (_, x) -> merge h (single x)) empty (elements (freeze key))) 0""")
def heap_of_records(key: Rows) -> Any:
    def merge(a: Tree, b: Tree) -> Tree:
        if not a or not b:
            return a or b
        if a["least"] <= b["least"]:
            return {"least": a["least"], "left": merge(a["right"], b), "right": a["left"]}
        return merge(b, a)

    heap, total = None, 0
    for _, x in sorted(key):
        heap = merge(heap, {"least": x, "left": None, "right": None})
    while heap:
        heap, total = merge(heap["left"], heap["right"]), (total * 31 + heap["least"]) % MODULUS
    return total


@problem(60, seeds, SEED + r"""
import set
def value position depth = if depth == 0 then position % 201 - 100
  else set.max (freeze { 0 - value (mix position move) (depth - 1) | move in range 0 (2 + position % 5) })
output answer = { (s, value s 7) | s in seed }""")
def minimax(seed: Rows) -> Any:
    def value(position: int, depth: int) -> int:
        if depth == 0:
            return position % 201 - 100
        return max(-value(mix(position, move), depth - 1) for move in range(2 + position % 5))

    return {(s, value(s, 7)) for s, in seed}


@problem(1_000, seeds, SEED + r"""
import list
def moves position = list.map (mix position) (list.between 0 (2 + position % 5))
def search position depth alpha beta =
  if depth == 0 then position % 201 - 100 else best (moves position) depth alpha beta
def best [] _ alpha _ = alpha
def best (next :: rest) depth alpha beta =
  let score = max alpha (0 - search next (depth - 1) (0 - beta) (0 - alpha)) in
  if score >= beta then score else best rest depth score beta
output answer = { (s, search s 7 (-1000) 1000) | s in seed }""", live="seed")
def alpha_beta(seed: Rows) -> Any:
    def search(position: int, depth: int, alpha: int, beta: int) -> int:
        if depth == 0:
            return position % 201 - 100
        for move in [mix(position, move) for move in range(2 + position % 5)]:
            alpha = max(alpha, -search(move, depth - 1, -beta, -alpha))
            if alpha >= beta:
                break
        return alpha

    return {(s, search(s, 7, -1000, 1000)) for s, in seed}


@problem(3_000, seeds, SEED + r"""
import list
def statement s depth =
  if depth == 0 then ('assign, s % 4, mix s 1 % 4, s % 7 - 3)
  else if s % 4 == 0 then ('while, statement (mix s 2) (depth - 1))
  else (if s % 4 == 1 then 'either else 'both, statement (mix s 3) (depth - 1), statement (mix s 4) (depth - 1))
def clamp n = max (-8) (min 8 n)
def hull a b = list.zip_with (fun (lo, hi) (low, high) -> (min lo low, max hi high)) a b
def update (x :: rest) i v = if i == 0 then v :: rest else x :: update rest (i - 1) v
def run s env = case s of
  | ('assign, x, y, n) -> let (lo, hi) = list.nth y env in update env x (clamp (lo + n), clamp (hi + n))
  | ('both, a, b) -> run b (run a env)
  | ('either, a, b) -> hull (run a env) (run b env)
  | ('while, body) -> let next = hull env (run body env) in if next == env then env else run s next
  end
def width env = list.fold (fun sum (lo, hi) -> sum + hi - lo) 0 env
output answer = { (s, width (run (statement s 6) [(0, 0), (0, 0), (1, 1), (0, 2)])) | s in seed }""", live="seed")
def abstract_interpreter(seed: Rows) -> Any:
    Env = list[tuple[int, int]]

    def statement(s: int, depth: int) -> Tree:
        if depth == 0:
            return "assign", s % 4, mix(s, 1) % 4, s % 7 - 3
        if s % 4 == 0:
            return "while", statement(mix(s, 2), depth - 1)
        return "either" if s % 4 == 1 else "both", statement(mix(s, 3), depth - 1), statement(mix(s, 4), depth - 1)

    def hull(a: Env, b: Env) -> Env:
        return [(min(lo, low), max(hi, high)) for (lo, hi), (low, high) in zip(a, b)]

    def run(s: Tree, env: Env) -> Env:
        match s:
            case "assign", x, y, n:
                return [*env[:x], (max(-8, min(8, env[y][0] + n)), max(-8, min(8, env[y][1] + n))), *env[x + 1:]]
            case "both", a, b:
                return run(b, run(a, env))
            case "either", a, b:
                return hull(run(a, env), run(b, env))
        while (wider := hull(env, run(s[1], env))) != env:
            env = wider
        return env

    return {(s, sum(hi - lo for lo, hi in run(statement(s, 6), [(0, 0), (0, 0), (1, 1), (0, 2)]))) for s, in seed}


def flow_graph(n: int, rng: Random) -> Any:
    """Procedures of 30 points and 6 variables."""
    jumps = [(p, p - p % 30 + rng.randrange(30)) for p in range(n) if rng.random() < 0.2]
    return {"flow": [(p, p + 1) for p in range(n) if p % 30 < 29] + jumps,
            "assign": ((p, rng.randrange(6), rng.randrange(50)) for p in range(n))}


@problem(60_000, flow_graph, r"""
input flow(source: int, target: int)
input assign(point: int, variable: int, value: int)
def before p = for (q, p) in flow -> after q
def after p = for (p, x, n) in assign -> fun y -> if y == x then {n} else before p y
output answer = { (p, n) | (p, _, _) in assign, n in before p 0 }""", live="flow")
def environments(flow: Rows, assign: Rows) -> Any:
    after, assigned = successors(flow), {p: (x, n) for p, x, n in assign}
    found: set[tuple[int, int]] = set()
    work = [(p, n) for p, (x, n) in assigned.items() if x == 0]
    while work:
        p, n = work.pop()
        for q in after[p]:
            if (q, n) not in found:
                found.add((q, n))
                if assigned[q][0] != 0:
                    work.append((q, n))
    return found


def words(n: int, rng: Random) -> Any:
    return {"word": (("".join(rng.choices("abc", weights=[5, 5, 1], k=rng.randrange(10, 40))),) for _ in range(n))}


@problem(10_000, words, r"""
import string
input word(text: string)
def seq a b = if a == 'none || b == 'none then 'none else if a == 'empty then b else ('seq, a, b)
def alt a b = if a == 'none then b else if b == 'none || a == b then a else ('alt, a, b)
def nullable r = case r of
  | 'empty -> true | ('star, _) -> true
  | ('seq, a, b) -> nullable a && nullable b | ('alt, a, b) -> nullable a || nullable b
  | else -> false
  end
def derive c r = case r of
  | ('char, d) -> if c == d then 'empty else 'none
  | ('seq, a, b) -> alt (seq (derive c a) b) (if nullable a then derive c b else 'none)
  | ('alt, a, b) -> alt (derive c a) (derive c b)
  | ('star, a) -> seq (derive c a) r
  | else -> 'none
  end
def matches r text i = if i == length text then nullable r else matches (derive (string.slice i (i + 1) text) r) text (i + 1)
def any = ('alt, ('char, "a"), ('alt, ('char, "b"), ('char, "c")))
def pattern = ('seq, ('star, any), ('seq, ('char, "a"), ('seq, any, ('char, "b"))))
output answer = { w | w in word, matches pattern w 0 }""", live="word")
def derivatives(word: Rows) -> Any:
    def seq(a: Tree, b: Tree) -> Tree:
        return None if a is None or b is None else b if a == () else ("seq", a, b)

    def alt(a: Tree, b: Tree) -> Tree:
        return b if a is None else a if b is None or a == b else ("alt", a, b)

    def nullable(r: Tree) -> bool:
        match r:
            case () | ("star", _):
                return True
            case "seq", a, b:
                return nullable(a) and nullable(b)
            case "alt", a, b:
                return nullable(a) or nullable(b)
        return False

    def derive(c: str, r: Tree) -> Tree:
        match r:
            case "char", d:
                return () if c == d else None
            case "seq", a, b:
                return alt(seq(derive(c, a), b), derive(c, b) if nullable(a) else None)
            case "alt", a, b:
                return alt(derive(c, a), derive(c, b))
            case "star", a:
                return seq(derive(c, a), r)
        return None

    def matches(r: Tree, text: str) -> bool:
        for c in text:
            r = derive(c, r)
        return nullable(r)

    letter = "alt", ("char", "a"), ("alt", ("char", "b"), ("char", "c"))
    pattern = "seq", ("star", letter), ("seq", ("char", "a"), ("seq", letter, ("char", "b")))
    return {w for w, in word if matches(pattern, w)}


def automaton(n: int, rng: Random) -> Any:
    return {"move": ((s, c, rng.randrange(200)) for s in range(200) for c in "abc"), **words(n, rng)}


@problem(100_000, automaton, r"""
input move(state: int, letter: string, next: int)
input word(text: string)
def run state text i = if i == length text then state
  else for (i, c) in chars text, (state, c, next) in move -> run next text (i + 1)
output answer = { (w, run 0 w 0) | w in word }""", live="word")
def automaton_in_a_table(move: Rows, word: Rows) -> Any:
    table = {(state, c): after for state, c, after in move}

    def run(text: str) -> int:
        state = 0
        for c in text:
            state = table[state, c]
        return state

    return {(w, run(w)) for w, in word}


def formulas(n: int, rng: Random) -> Any:
    rows: dict[str, Rows] = {"literal": [], "operation": [], "cell": []}

    def formula(depth: int) -> int:
        if depth == 0 or rng.random() < 0.1:
            rows["literal"].append((len(rows["literal"]) * 2, rng.randrange(1, 400) / 8))
            return len(rows["literal"]) * 2 - 2
        left, right = formula(depth - 1), formula(depth - 1)
        rows["operation"].append((len(rows["operation"]) * 2 + 1, rng.choice(["plus", "minus", "mean"]), left, right))
        return len(rows["operation"]) * 2 - 1

    rows["cell"] = [(formula(6),) for _ in range(n)]
    return rows


@problem(6_000, formulas, r"""
input cell(id: int)
input literal(id: int, value: float)
input operation(id: int, name: string, left: int, right: int)
def apply name a b = case name of "plus" -> a + b | "minus" -> a - b | "mean" -> (a + b) / 2.0 end
def value e = for (e, x) in literal -> x
def value e = for (e, name, a, b) in operation -> apply name (value a) (value b)
output answer = { (e, value e) | e in cell }""", live="cell")
def formulas_in_tables(cell: Rows, literal: Rows, operation: Rows) -> Any:
    literals, operations = dict(literal), {row[0]: row for row in operation}

    def value(e: int) -> float:
        if e in literals:
            return literals[e]
        _, name, left, right = operations[e]
        a, b = value(left), value(right)
        return a + b if name == "plus" else a - b if name == "minus" else (a + b) / 2

    return {(e, value(e)) for e, in cell}


@problem(20_000, seeds, SEED + r"""
def escape cx cy x y n = if n == 200 || x * x + y * y > 4.0 then n else escape cx cy (x * x - y * y + cx) (2.0 * x * y + cy) (n + 1)
output answer = { (s, escape (to_float (s % 1000) / 400.0 - 2.0) (to_float (s / 1000) / 500.0 - 1.0) 0.0 0.0 0) | s in seed }""",
         live="seed")
def mandelbrot(seed: Rows) -> Any:
    def escape(cx: float, cy: float) -> int:
        x, y, n = 0.0, 0.0, 0
        while n < 200 and x * x + y * y <= 4:
            x, y, n = x * x - y * y + cx, 2 * x * y + cy, n + 1
        return n

    return {(s, escape(s % 1000 / 400 - 2, s // 1000 / 500 - 1)) for s, in seed}


@problem(300, lambda n, rng: {"amount": ((rng.randrange(100 * n),) for _ in range(n))}, r"""
input amount(cents: int)
def ways n coins = case coins of
  | [] -> if n == 0 then 1 else 0
  | coin :: rest -> (ways n rest + (if n >= coin then ways (n - coin) coins else 0)) % 1000003
  end
output answer = { (n, ways n [200, 100, 50, 20, 10, 5, 2, 1]) | n in amount }""")
def coin_change(amount: Rows) -> Any:
    @cache
    def ways(n: int, coins: tuple[int, ...]) -> int:
        if not coins:
            return int(n == 0)
        return (ways(n, coins[1:]) + (ways(n - coins[0], coins) if n >= coins[0] else 0)) % MODULUS

    coins = 200, 100, 50, 20, 10, 5, 2, 1
    for n in range(max(amount)[0]):  # From below, or the recursion is too deep.
        ways(n, coins)
    return {(n, ways(n, coins)) for n, in amount}


@problem(500_000, lambda n, rng: {"wanted": [(n,)]}, r"""
import list
import set
import stream
input wanted(most: int)
def merge (x :: xs) (y :: ys) =
  if x < y then x :: (merge xs (y :: ys) \/ botv) else if y < x then y :: (merge (x :: xs) ys \/ botv) else x :: (merge xs ys \/ botv)
def plus n = stream.map (fun x -> x + n) sums
def up_to most (x :: xs) = if x > most then [] else x :: (up_to most xs \/ botv)
def sums = 0 :: (up_to (set.max (freeze wanted)) (merge (plus 101) (merge (plus 203) (plus 307))) \/ botv)
output answer = list.length sums""")
def merged_streams(wanted: Rows) -> Any:
    def sums() -> Iterator[int]:
        waiting, last = [0], -1
        while True:
            if (x := heapq.heappop(waiting)) != last:
                yield (last := x)
                for n in 101, 203, 307:
                    heapq.heappush(waiting, x + n)

    return next(i for i, x in enumerate(sums()) if x > wanted[0][0])


def nested_list(rng: Random, depth: int) -> str:
    if depth == 0 or rng.random() < 0.3:
        return str(rng.randrange(10**10))
    return "[" + ",".join(nested_list(rng, depth - 1) for _ in range(rng.randrange(1, 4))) + "]"


@problem(20_000, lambda n, rng: {"line": ((i, nested_list(rng, 3)) for i in range(n))}, r"""
import parse
input line(id: int, text: string)
def items text i = parse.alt item (parse.map (fun (a, b) -> a + b) (parse.seq items (parse.right (parse.char ",") item))) text i
def item text i =
  parse.alt parse.number (parse.map (fun n -> 2 * n) (parse.right (parse.char "[") (parse.left items (parse.char "]")))) text i
output answer = { (id, v) | (id, text) in line, v in parse.run item text }""", live="line")
def nested_lists(line: Rows) -> Any:
    def item(text: str, i: int) -> tuple[int, int]:
        if text[i] != "[":
            start = i
            while text[i].isdigit():
                i += 1
            return int(text[start:i]), i
        total = 0
        while text[i] != "]":
            value, i = item(text, i + 1)
            total += value
        return 2 * total, i + 1

    return {(i, item(text + "$", 0)[0]) for i, text in line}


def sentences(n: int, rng: Random) -> Any:
    return {"sentence": ((i, "".join(rng.choice(["nv", "n", "pn", "pn"]) for _ in range(10))) for i in range(n))}


@problem(20_000, sentences, r"""
input sentence(id: int, text: string)
def word c text i = { i + 1 | (i, c) in chars text }
def noun text i = word "n" text i \/ { k | j in noun text i, k in place text j } \/ { k | j in noun text i, k in clause text j }
def place text i = { k | j in word "p" text i, k in noun text j }
def clause text i = { k | j in noun text i, k in word "v" text j }
output answer = { (id, j) | (id, text) in sentence, j in noun text 0 }""", live="sentence")
def ambiguous_grammar(sentence: Rows) -> Any:
    def ends(text: str) -> set[int]:
        @cache
        def noun(i: int) -> set[int]:
            found, work = set(), [i + 1] if text[i] == "n" else []
            while work:
                if (j := work.pop()) not in found:
                    found.add(j)
                    work += noun(j + 1) if text[j] == "p" else [k + 1 for k in noun(j) if text[k] == "v"]
            return found

        return noun(0)

    return {(i, j) for i, text in sentence for j in ends(text + "$")}


@problem(20_000, words, r"""
input word(text: string)
def moves state c = (if state == 0 then {0} \/ (if c == "a" then {1}) else if state < 6 then {state + 1}) \/ {}
def run states text i = if i == length text then states
  else for (i, c) in chars text -> run (freeze { next | state in states, next in moves state c }) text (i + 1)
output answer = { w | w in word, member 6 (run (freeze {0}) w 0) }""", live="word")
def sets_of_states(word: Rows) -> Any:
    def moves(state: int, c: str) -> list[int]:
        return [0, 1] if (state, c) == (0, "a") else [0] if state == 0 else [state + 1] if state < 6 else []

    def accepts(text: str) -> bool:
        states = {0}
        for c in text:
            states = {after for state in states for after in moves(state, c)}
        return 6 in states

    return {w for w, in word if accepts(w)}


@problem(300_000, lambda n, rng: {"reading": ((t, rng.randrange(10**6) / 64) for t in range(n))}, r"""
import list
import stream
input reading(time: int, level: float)
def levels = stream.map (fun (_, x) -> x) (elements (freeze reading))
def peaks = stream.scan (fun peak x -> max x (peak * 0.5)) 0.0 levels
output answer = list.length (stream.filter (fun (x, peak) -> x < peak * 0.25) (stream.zip levels peaks))""")
def peak_detector(reading: Rows) -> Any:
    peak, count = 0.0, 0
    for _, x in sorted(reading):
        count += x < peak * 0.25
        peak = max(x, peak * 0.5)
    return count
