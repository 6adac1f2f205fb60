use ascent::ascent_run;
use lamvee_benches::Facts;

pub fn sizes(facts: &mut Facts) -> Vec<(&'static str, usize)> {
    let solved = ascent_run! {
        relation cfg_edge(u32, u32) = facts.columns("cfg_edge", [0, 1]);
        relation subset(u32, u32, u32) = facts.columns("subset_base", [0, 1, 2]);
        relation universal_region(u32) = facts.columns("universal_region", [0]);
        relation known(u32, u32) = facts.columns("known_placeholder_subset", [0, 1]);
        relation loan_issued_at(u32, u32, u32) = facts.columns("loan_issued_at", [0, 1, 2]);
        relation loan_killed_at(u32, u32) = facts.columns("loan_killed_at", [0, 1]);
        relation loan_invalidated_at(u32, u32) = facts.columns("loan_invalidated_at", [0, 1]);
        relation var_defined_at(u32, u32) = facts.columns("var_defined_at", [0, 1]);
        relation will_be_used(u32, u32) = facts.columns("var_used_at", [0, 1]);
        relation var_dropped_at(u32, u32) = facts.columns("var_dropped_at", [0, 1]);
        relation use_derefs(u32, u32) = facts.columns("use_of_var_derefs_origin", [0, 1]);
        relation drop_derefs(u32, u32) = facts.columns("drop_of_var_derefs_origin", [0, 1]);
        relation child_path(u32, u32) = facts.columns("child_path", [0, 1]);
        relation variable_of(u32, u32) = facts.columns("path_is_var", [0, 1]);
        relation assigned(u32, u32) = facts.columns("path_assigned_at_base", [0, 1]);
        relation moved(u32, u32) = facts.columns("path_moved_at_base", [0, 1]);
        relation accessed(u32, u32) = facts.columns("path_accessed_at_base", [0, 1]);

        assigned(part, p) <-- assigned(whole, p), child_path(part, whole);
        moved(part, p) <-- moved(whole, p), child_path(part, whole);
        accessed(part, p) <-- accessed(whole, p), child_path(part, whole);
        variable_of(part, var) <-- variable_of(whole, var), child_path(part, whole);

        relation maybe_full(u32, u32);
        maybe_full(path, p) <-- assigned(path, p);
        maybe_full(path, q) <-- maybe_full(path, p), cfg_edge(p, q), !moved(path, q);
        relation maybe_empty(u32, u32);
        maybe_empty(path, p) <-- moved(path, p);
        maybe_empty(path, q) <-- maybe_empty(path, p), cfg_edge(p, q), !assigned(path, q);
        relation move_error(u32, u32);
        move_error(path, q) <-- accessed(path, q), cfg_edge(p, q), maybe_empty(path, p);

        relation partly_full(u32, u32);
        partly_full(var, p) <-- maybe_full(path, p), variable_of(path, var);
        will_be_used(var, p) <-- will_be_used(var, q), cfg_edge(p, q), !var_defined_at(var, p);
        relation will_be_dropped(u32, u32);
        will_be_dropped(var, q) <-- var_dropped_at(var, q), cfg_edge(p, q), partly_full(var, p);
        will_be_dropped(var, p) <--
            will_be_dropped(var, q), cfg_edge(p, q), partly_full(var, p), !var_defined_at(var, p);

        relation point(u32);
        point(p), point(q) <-- cfg_edge(p, q);
        relation live(u32, u32);
        live(origin, p) <-- universal_region(origin), point(p);
        live(origin, p) <-- will_be_used(var, p), use_derefs(var, origin);
        live(origin, p) <-- will_be_dropped(var, p), drop_derefs(var, origin);

        subset(a, c, p) <-- subset(a, b, p), subset(b, c, p), if a != c;
        subset(a, b, q) <-- subset(a, b, p), cfg_edge(p, q), live(a, q), live(b, q);
        relation holds(u32, u32, u32);
        holds(origin, loan, p) <-- loan_issued_at(loan, origin, p);
        holds(b, loan, p) <-- holds(a, loan, p), subset(a, b, p);
        holds(origin, loan, q) <-- holds(origin, loan, p), !loan_killed_at(loan, p), cfg_edge(p, q), live(origin, q);

        relation live_loan(u32, u32);
        live_loan(loan, p) <-- holds(origin, loan, p), live(origin, p);
        relation loan_error(u32, u32);
        loan_error(loan, p) <-- loan_invalidated_at(loan, p), live_loan(loan, p);
        relation declared(u32, u32);
        declared(a, b) <-- known(a, b);
        declared(a, c) <-- declared(a, b), known(b, c);
        relation subset_error(u32, u32);
        subset_error(a, b) <-- subset(a, b, _), universal_region(a), universal_region(b), if a != b, !declared(a, b);
    };
    // Lamvee does not free its tables at the end either.
    let solved = std::mem::ManuallyDrop::new(solved);
    vec![
        ("move_error", solved.move_error.len()),
        ("live_loan", solved.live_loan.len()),
        ("loan_error", solved.loan_error.len()),
        ("subset_error", solved.subset_error.len()),
    ]
}
