//! Builds one chain of nodes, keeping track of what the rows between them hold and where they are.

use super::builder::{Builder, Rendering};
use super::probes::Partner;
use crate::constant::ConstId;
use crate::ir::{Action, Bindings, Operand, Query, RelationId, Role, Rule, Step, Var};
use crate::plan::{GroupId, Instruction, Node, NodeId, Operator, Route, Storage, TableId, Target, Value, Walk};
use crate::repr::Layout;
use crate::source::Span;

/// What one position of a row holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    Word(Operand),
    Block(Var),
    Mask(Var),
    /// A plain number, known by a variable.
    Raw(Var),
    Padding,
}

/// Which worker has the rows.
#[derive(Clone, PartialEq)]
pub enum Location {
    Unknown,
    First,
    /// Each has all of them.
    Everywhere,
    By(Vec<Slot>, u32),
}

/// The end of the chain so far.
#[derive(Clone)]
pub struct Tip {
    /// What the last node has at hand: its row, then what it found. It passes on only what is still wanted.
    pub at_hand: Vec<Slot>,
    pub from: Vec<Origin>,
    pub location: Location,
    /// Steps that will make up the next [`Operator::Compute`].
    pub pending: Vec<Step>,
    /// The variable that is at hand as a block and a mask, and not as a word.
    pub set: Option<Var>,
}

#[derive(Clone, Copy)]
pub enum Origin {
    Node(NodeId),
    /// A node whose output is already fixed.
    Settled(NodeId),
    /// Rows that come whole: the deltas of a table, or, without one, rows from outside.
    Whole(Option<TableId>),
    /// A branch of an [`Operator::Choose`].
    Branch(NodeId),
}

pub struct Pipeline<'b, 'a> {
    pub builder: &'b mut Builder<'a>,
    pub group: GroupId,
    /// The relation being derived, which decides how rows are spread.
    pub head: RelationId,
    span: Span,
    /// For each variable, how many uses of it are still to come.
    pub uses: Vec<u32>,
    pub bound: Bindings,
    /// The variable that should stay a set, since the table at the end has it as masks.
    pub preferred: Option<Var>,
    /// What the rows are spread by from start to end, if they are to stay on their worker.
    pub pivot: Option<Operand>,
    /// Whether it is inside an intersection, whose branches must all end with the same slots.
    pub is_branching: bool,
    pub tip: Tip,
    until: Option<TableId>,
    /// The position that its rule will have in the plan.
    pub rule: Option<usize>,
}

impl<'b, 'a> Pipeline<'b, 'a> {
    pub fn new(
        builder: &'b mut Builder<'a>,
        group: GroupId,
        head: RelationId,
        span: Span,
        variables: usize,
        preferred: Option<Var>,
    ) -> Self {
        let tip = Tip { at_hand: vec![], from: vec![], location: Location::Unknown, pending: vec![], set: None };
        Pipeline {
            builder,
            group,
            head,
            span,
            uses: vec![0; variables],
            bound: Bindings::default(),
            preferred,
            pivot: None,
            is_branching: false,
            tip,
            until: None,
            rule: None,
        }
    }

    pub fn want(&mut self, operands: &[Operand]) {
        operands.iter().filter_map(Operand::var).for_each(|var| self.uses[var.index()] += 1);
    }

    pub fn used(&mut self, operands: &[Operand]) {
        operands.iter().filter_map(Operand::var).for_each(|var| self.uses[var.index()] -= 1);
    }

    pub fn fresh(&mut self) -> Var {
        self.uses.push(0);
        Var::new(self.uses.len() - 1)
    }

    fn is_wanted(&self, slot: Slot) -> bool {
        match slot {
            Slot::Word(Operand::Var(var)) | Slot::Raw(var) => self.uses[var.index()] > 0,
            Slot::Block(var) | Slot::Mask(var) => self.live_set() == Some(var),
            Slot::Word(Operand::Const(_)) | Slot::Padding => false,
        }
    }

    /// Where the node just added finds a slot in its row.
    pub fn position(&self, slot: Slot) -> usize {
        self.tip.at_hand.iter().position(|&other| other == slot).expect("the plan keeps every word that is wanted")
    }

    /// Settles what the last node passes on: all that is wanted, and `also`.
    fn narrow(&mut self, also: &[Slot]) {
        if self.tip.from.iter().any(|origin| !matches!(origin, Origin::Node(_))) {
            return;
        }
        let mut row: Vec<Slot> = Vec::new();
        for &slot in self.tip.at_hand.iter().filter(|&&slot| self.is_wanted(slot) || also.contains(&slot)) {
            match slot {
                Slot::Block(var) => row.extend([slot, Slot::Mask(var)]),
                Slot::Mask(_) => {}
                _ => row.extend((!row.contains(&slot)).then_some(slot)),
            }
        }
        let mut output: Vec<usize> = row.iter().map(|&slot| self.position(slot)).collect();
        if row.is_empty() {
            (row, output) = (vec![Slot::Padding], vec![0]);
        }
        for origin in &self.tip.from {
            if let &Origin::Node(node) = origin {
                self.builder.plan.nodes[node].output = output.clone();
            }
        }
        self.tip.at_hand = row;
    }

    /// Fixes what the last node passes on, in an order that depends on the wanted words alone, so that branches agree.
    pub fn settle_row(&mut self) {
        self.narrow(&[]);
        let mut row: Vec<(Slot, usize)> = self.tip.at_hand.iter().copied().zip(0..).collect();
        row.sort_unstable();
        if let [Origin::Node(node)] = self.tip.from[..] {
            let output = &mut self.builder.plan.nodes[node].output;
            *output = row.iter().map(|&(_, at)| output[at]).collect();
            self.tip.from = vec![Origin::Settled(node)];
        }
        self.tip.at_hand = row.into_iter().map(|(slot, _)| slot).collect();
    }

    /// Adds a node. `operator` gets the positions of `reads` in the node's row, and `route` names some of `reads`.
    pub fn node(&mut self, reads: &[Slot], route: Route, operator: impl FnOnce(Vec<usize>) -> Operator) -> NodeId {
        let constant = |slot: &Slot| if let Slot::Word(Operand::Const(id)) = *slot { Some(id) } else { None };
        let missing: Vec<ConstId> =
            reads.iter().filter(|slot| !self.tip.at_hand.contains(slot)).filter_map(constant).collect();
        if !self.tip.pending.is_empty() || !missing.is_empty() {
            self.compute(missing, reads);
        }
        self.narrow(reads);
        let positions: Vec<usize> = reads.iter().map(|&slot| self.position(slot)).collect();
        let (route, location) = match route {
            Route::By { columns, grain } => {
                let word = |slot: Slot| if let Slot::Block(set) = slot { Slot::Word(Operand::Var(set)) } else { slot };
                let mut slots: Vec<Slot> = columns.iter().map(|&column| word(reads[column])).collect();
                slots.sort_unstable();
                (
                    Route::By { columns: columns.iter().map(|&column| positions[column]).collect(), grain },
                    Location::By(slots, grain),
                )
            }
            Route::First | Route::OnlyOnFirst => (route, Location::First),
            Route::Everywhere => (route, Location::Everywhere),
            Route::Local => (route, self.tip.location.clone()),
        };
        // Two tables may store a constant in different ways, and so send it to different workers.
        let is_by_constant =
            matches!(&location, Location::By(slots, _) if slots.iter().any(|slot| constant(slot).is_some()));
        let route = if location == self.tip.location && !is_by_constant { Route::Local } else { route };
        self.tip.location = location;
        self.append(route, operator(positions))
    }

    fn append(&mut self, route: Route, operator: Operator) -> NodeId {
        let (row, plan) = (&self.tip.at_hand, &mut self.builder.plan);
        let id = NodeId::new(plan.nodes.len());
        let block = row.iter().position(|slot| matches!(slot, Slot::Block(_)));
        let raw = (0..row.len()).filter(|&at| matches!(row[at], Slot::Raw(_) | Slot::Padding)).collect();
        plan.nodes.push(Node {
            group: self.group,
            layout: Layout::narrow(row.len()),
            width: row.len(),
            block,
            raw,
            route,
            operator,
            output: Vec::new(),
            next: None,
            until: self.until,
            span: self.span,
            rule: self.rule,
            is_dropped: false,
        });
        for origin in std::mem::replace(&mut self.tip.from, vec![Origin::Node(id)]) {
            match origin {
                Origin::Node(node) | Origin::Settled(node) => plan.nodes[node].next = Some(id),
                Origin::Whole(table) => table.into_iter().for_each(|table| plan.tables[table].readers.push(id)),
                Origin::Branch(node) => {
                    if let Operator::Choose { nodes, .. } = &mut plan.nodes[node].operator {
                        nodes.push(id);
                    }
                }
            }
        }
        id
    }

    /// Adds the node for the pending steps, which also brings `constants` into the row.
    fn compute(&mut self, mut constants: Vec<ConstId>, keep: &[Slot]) {
        let steps = std::mem::take(&mut self.tip.pending);
        let operands: Vec<Operand> = steps.iter().flat_map(|step| step.operands.iter().copied()).collect();
        let constant = |slot: &Slot| if let Slot::Word(Operand::Const(id)) = *slot { Some(id) } else { None };
        let mut reads: Vec<Slot> = operands.iter().map(|&operand| self.slot(operand)).collect();
        reads.extend(keep);
        self.narrow(&reads);
        constants.extend(reads.iter().filter_map(constant));
        constants.sort_unstable();
        constants.dedup();
        let draws = self.builder.rendering != super::builder::Rendering::Maintained
            && steps.iter().any(|step| matches!(step.action, Action::Compute(crate::ir::Op::Draw, _)));
        let moves = draws && std::mem::replace(&mut self.tip.location, Location::First) != Location::First;
        let node = self.append(if moves { Route::First } else { Route::Local }, Operator::Seed);
        self.tip.at_hand.extend(constants.iter().map(|&id| Slot::Word(Operand::Const(id))));
        let steps = steps.iter().map(|step| self.instruction(step)).collect();
        self.builder.plan.nodes[node].operator =
            Operator::Compute { constants, steps, registers: self.tip.at_hand.len() };
    }

    /// Where a step's result goes: a new register, or the one to compare it with.
    fn target(&mut self, operand: Operand) -> Target {
        let (slot, at_hand) = (Slot::Word(operand), &mut self.tip.at_hand);
        at_hand.iter().position(|&other| other == slot).map(Target::Bound).unwrap_or_else(|| {
            at_hand.push(slot);
            Target::Fresh(at_hand.len() - 1)
        })
    }

    fn instruction(&mut self, step: &Step) -> Instruction {
        if let Some(exclusion) = self.exclusion(step) {
            return exclusion;
        }
        let at = |this: &Self, index: usize| this.position(Slot::Word(step.operands[index]));
        let arguments = |this: &Self| [at(this, 0), at(this, step.needs() - 1)];
        match step.action {
            Action::Equal => Instruction::Equal(at(self, 0), at(self, 1)),
            Action::Fails(op) => Instruction::Fails { op, arguments: arguments(self) },
            Action::Compute(op, report) => Instruction::Apply {
                op,
                arguments: arguments(self),
                result: self.target(step.operands[step.needs()]),
                report,
            },
            Action::Node(tag) => match self.target(step.operands[0]) {
                Target::Fresh(whole) => Instruction::Build { tag, parts: [at(self, 1), at(self, 2)], whole },
                Target::Bound(whole) => {
                    Instruction::Split { tag, whole, parts: [1, 2].map(|part| self.target(step.operands[part])) }
                }
            },
            _ => unreachable!("only scalar steps are pending"),
        }
    }

    /// The slot for a word that is found for `operand`. If that is known already, the two will be compared.
    pub fn bind(&mut self, operand: Operand) -> Slot {
        match operand {
            Operand::Var(var) if self.bound.bind(var) => Slot::Word(operand),
            _ => {
                let found = self.fresh();
                self.tip.pending.push(Step::new(Action::Equal, [Operand::Var(found), operand]));
                self.bind(Operand::Var(found))
            }
        }
    }

    /// Puts a table's row at hand, from position `skip` on. The `matched` positions are known to equal their operands.
    pub fn take_row(&mut self, table: TableId, operands: &[Operand], skip: usize, matched: &[usize]) {
        let table = self.builder.plan.tables[table].clone();
        let mut columns = table.columns.clone();
        let masked = (table.value == Value::Mask).then(|| columns.pop()).flatten();
        if table.value.merges() {
            columns.push(operands.len() - 1);
        }
        for (position, &column) in columns.iter().enumerate().skip(skip) {
            let slot =
                if matched.contains(&position) { Slot::Word(operands[column]) } else { self.bind(operands[column]) };
            self.tip.at_hand.push(slot);
        }
        if self.tip.at_hand.is_empty() && masked.is_none() {
            self.tip.at_hand.push(Slot::Padding);
        }
        if let Some(column) = masked {
            self.take_set(operands[column]);
        }
    }

    /// Puts the whole rows of a table at hand, on the workers where they live.
    pub fn begin(&mut self, origin: Origin, table: TableId, step: &Step) {
        self.tip.from = vec![origin];
        let stored = self.builder.plan.tables[table].clone();
        self.tip.location = match stored.home {
            Route::First => Location::First,
            Route::Everywhere => Location::Everywhere,
            Route::By { columns, grain } => {
                let mut slots: Vec<Slot> =
                    columns.iter().map(|&at| Slot::Word(step.operands[stored.columns[at]])).collect();
                slots.sort_unstable();
                Location::By(slots, grain)
            }
            _ => Location::Unknown,
        };
        self.take_row(table, &step.operands, 0, &[]);
    }

    /// Starts from the deltas of a table.
    pub fn follow(&mut self, table: TableId, step: &Step) {
        self.begin(Origin::Whole(Some(table)), table, step);
        self.once();
    }

    /// Starts from the deltas of one side of a symmetric join.
    pub fn follow_for_join(&mut self, table: TableId, step: &Step) {
        self.used(&step.operands);
        self.begin(Origin::Whole(Some(table)), table, step);
    }

    /// Starts a rule from the deltas of a growing relation, or from a scan of a finished one.
    pub fn start(&mut self, step: &Step, growing: bool) {
        let table = self.builder.table(step.joined().expect("a walk over growing relations starts at a match"));
        if growing {
            return self.follow_for_join(table, step);
        }
        let stored = &mut self.builder.plan.tables[table];
        if let Storage::Bag { scanned } = &mut stored.storage {
            *scanned = true;
        }
        self.tip.at_hand = vec![Slot::Padding; stored.width()];
        let scan = self.source(Operator::Scan(table));
        self.used(&step.operands);
        self.begin(Origin::Node(scan), table, step);
    }

    pub fn seed(&mut self) {
        self.tip.at_hand = vec![Slot::Padding];
        self.source(Operator::Seed);
        (self.tip.at_hand, self.tip.location) = (vec![Slot::Padding], Location::Everywhere);
    }

    fn source(&mut self, operator: Operator) -> NodeId {
        let node = self.append(Route::Local, operator);
        self.builder.plan.groups[self.group].sources.push(node);
        self.tip.at_hand.clear();
        node
    }

    /// Starts from rows that an operator or the outside hands in.
    pub fn receive(&mut self, operands: &[Operand]) {
        self.tip.from = vec![Origin::Whole(None)];
        self.tip.at_hand = operands.iter().map(|&operand| Slot::Word(operand)).collect();
        if operands.is_empty() {
            self.tip.at_hand.push(Slot::Padding);
        }
    }

    /// Leaves one copy of rows that every worker has.
    pub fn once(&mut self) {
        if self.tip.location == Location::Everywhere {
            let pending = std::mem::take(&mut self.tip.pending);
            let reads: Vec<Slot> =
                pending.iter().flat_map(Step::vars).map(|var| self.slot(Operand::Var(var))).collect();
            let reads: Vec<Slot> = reads.into_iter().filter(|slot| self.tip.at_hand.contains(slot)).collect();
            let node = self.node(&reads, Route::OnlyOnFirst, |_| Operator::Seed);
            self.builder.plan.nodes[node].operator =
                Operator::Compute { constants: vec![], steps: vec![], registers: self.tip.at_hand.len() };
            self.tip.pending = pending;
        }
    }

    /// Plans the moves of a walk, and the rule's head. `partner` tells what kind of table each step reads.
    pub fn run(mut self, rule: &Rule, walk: &Walk, partner: &dyn Fn(usize) -> Partner) {
        let head = &self.builder.program.relations[rule.head];
        if head.arity == 0 && !rule.body.iter().any(Step::is_barrier) && self.builder.rendering != Rendering::Maintained
        {
            self.until = Some(self.builder.table(rule.head));
        } else if let Some(&Some(flag)) = self.builder.served.get(rule.head.index()) {
            self.until = Some(self.builder.table(flag));
        }
        for (turn, together) in walk.moves.iter().enumerate() {
            let later = || Vec::from_iter(walk.moves[turn + 1..].iter().flatten().map(|&at| &rule.body[at]));
            match together[..] {
                [only] if self.search(rule, &rule.body[only], &later(), partner(only)) => {}
                [only] => self.step(&rule.body[only], partner(only)),
                _ => self.intersect(&Vec::from_iter(together.iter().map(|&at| (&rule.body[at], partner(at))))),
            }
        }
        self.once();
        match (head.role, self.builder.program.cells_of(rule.head)) {
            (Role::Report(report), _) => _ = self.finish_with(Operator::Report(report), Route::Local, &rule.columns),
            (_, Some(cells)) if cells.flow == rule.head => {
                let position = self
                    .builder
                    .plan
                    .cells
                    .iter()
                    .position(|cells| Some(cells.realm) == head.realm)
                    .unwrap_or_default();
                let route = self.builder.to_cell(cells);
                self.finish_with(Operator::Lub(position), route, &rule.columns);
            }
            _ => {
                let table = self.builder.table(rule.head);
                self.insert(table, &rule.columns);
            }
        }
    }

    fn step(&mut self, step: &Step, partner: Partner) {
        self.prepare_for(step);
        match step.action {
            Action::Match(relation) | Action::Demand(relation) => self.join(relation, &step.operands, partner),
            Action::Settled(Query::Limit(report), _, realm) => {
                let cells = self.builder.plan.cells.iter().position(|cells| cells.realm == realm).unwrap_or_default();
                self.once();
                self.node(&[Slot::Word(step.operands[1])], Route::First, |at| Operator::Limit {
                    cells,
                    cell: at[0],
                    report,
                });
                self.found(&step.operands[2..]);
            }
            Action::Settled(Query::Subsumed, relation, _) => self.check_not_subsumed(relation, step),
            Action::Settled(Query::Within(window), relation, _) => self.look_within(window, relation, step),
            Action::Settled(query, relation, _) => self.read_settled(query, relation, &step.operands[1..], partner),
            Action::Generate(generator) => {
                let (arguments, results) = step.operands.split_at(step.needs());
                self.once();
                self.node(&words(arguments), Route::Local, |arguments| Operator::Generate { generator, arguments });
                self.found(results);
            }
            _ => {
                self.bound.run(step);
                self.tip.pending.push(step.clone());
            }
        }
        self.used(&step.operands);
    }

    /// Puts at hand the words that the last node found for these operands.
    pub fn found(&mut self, operands: &[Operand]) {
        for &operand in operands {
            let slot = self.bind(operand);
            self.tip.at_hand.push(slot);
        }
    }

    /// Ends with an operator that takes the words of `row`.
    pub fn finish_with(mut self, operator: Operator, route: Route, row: &[Operand]) -> NodeId {
        self.spell_out(row);
        self.finish(operator, route, &words(row))
    }

    /// The same, on the worker that has the first words of the row among those for the relation.
    pub fn finish_by_key(self, operator: Operator, id: RelationId, row: &[Operand], keys: usize) -> NodeId {
        let route = self.builder.spread(id, (0..keys).collect());
        self.finish_with(operator, route, row)
    }

    fn finish(mut self, operator: Operator, route: Route, row: &[Slot]) -> NodeId {
        let mut output = Vec::new();
        self.uses.fill(0);
        let node = self.node(row, route, |positions| {
            output = positions;
            operator
        });
        self.builder.plan.nodes[node].output = output;
        node
    }

    /// Ends by inserting into a table the row of its relation that has these columns.
    pub fn insert(mut self, table: TableId, columns: &[Operand]) -> NodeId {
        let stored = self.builder.plan.tables[table].clone();
        let mut row: Vec<Operand> = stored.columns.iter().map(|&column| columns[column]).collect();
        match stored.value {
            // A proposal may have a rank.
            Value::None if stored.admits => row.extend(&columns[stored.columns.len()..]),
            Value::Mask | Value::None => {}
            Value::Reduce(..) => row.extend(&columns[stored.columns.len()..]),
            Value::Answers(..) => unreachable!("no rule derives an answer"),
            _ => row.push(columns[columns.len() - 1]),
        }
        // An image counts the rows that differ only in a column that it leaves out.
        if matches!(stored.storage, Storage::Bag { .. }) && stored.value == Value::None {
            self.spell_out(columns);
        }
        if self.set_column(&row).is_none_or(|at| Some(at) != stored.block()) {
            self.spell_out(&row);
        }
        let set = self.tip.set.filter(|&set| row.contains(&Operand::Var(set)));
        let row: Vec<Slot> = row.into_iter().map(|operand| self.slot(operand)).chain(set.map(Slot::Mask)).collect();
        self.finish(Operator::Insert { table, spread: stored.value == Value::Mask && set.is_none() }, stored.home, &row)
    }

    /// Ends by adding each row, or each bit of its mask, to the count of its key.
    pub fn count(mut self, table: TableId, key: &[Operand]) {
        let route = self.builder.plan.tables[table].home.clone();
        if self.builder.rendering == Rendering::Maintained {
            // There, each row has its weight with it.
            self.finish(Operator::Insert { table, spread: false }, route, &words(key));
            return;
        }
        self.spell_out(key);
        let node = self.node(self.tip.set.map(Slot::Block).as_slice(), Route::Local, |_| Operator::Seed);
        let (mask, result) = (self.tip.set.map(|set| self.position(Slot::Mask(set))), self.tip.at_hand.len());
        let steps = vec![Instruction::Weight { mask, result }];
        self.builder.plan.nodes[node].operator = Operator::Compute { constants: vec![], steps, registers: result + 1 };
        let weight = Slot::Raw(self.fresh());
        self.tip.at_hand.push(weight);
        self.finish(Operator::Insert { table, spread: false }, route, &[&words(key)[..], &[weight]].concat());
    }
}

fn words(operands: &[Operand]) -> Vec<Slot> {
    operands.iter().map(|&operand| Slot::Word(operand)).collect()
}
