use ascent::ascent_run;
use lamvee_benches::Facts;

pub fn sizes(facts: &mut Facts) -> Vec<(&'static str, usize)> {
    let types = ["java.lang.Object", "java.lang.String", "java.lang.Cloneable", "java.io.Serializable"];
    let [root, string, cloneable, serializable] = types.map(|name| facts.intern(name.as_bytes()));
    let names = ["abstract", "main", "([Ljava/lang/String;)V", "<clinit>"];
    let [abstract_word, main, main_descriptor, initializer] = names.map(|name| facts.intern(name.as_bytes()));
    let solved = ascent_run! {
        relation class_type(u32) = facts.columns("ClassType", [0]);
        relation interface_type(u32) = facts.columns("InterfaceType", [0]);
        relation component_type(u32, u32) = facts.columns("ComponentType", [0, 1]);
        relation superclass(u32, u32) = facts.columns("DirectSuperclass", [0, 1]);
        relation superinterface(u32, u32) = facts.columns("DirectSuperinterface", [0, 1]);
        relation field(u32, u32) = facts.columns("Field", [0, 1]);
        relation method(u32, u32, u32, u32) = facts.columns("Method", [0, 1, 3, 5]);
        relation modifier(u32, u32) = facts.columns("MethodModifier", [0, 1]);
        relation this_var(u32, u32) = facts.columns("ThisVar", [0, 1]);
        relation formal(u32, u32, u32) = facts.columns("FormalParam", [0, 1, 2]);
        relation main_class(u32) = facts.columns("MainClass", [0]);
        relation object_type(u32, u32) = facts.columns("NormalHeap", [0, 1]);
        relation string_constant(u32) = facts.columns("StringConstant", [0]);
        relation allocate(u32, u32, u32) = facts.columns("AssignHeapAllocation", [2, 3, 4]);
        relation assign(u32, u32, u32) = facts.columns("AssignLocal", [2, 3, 4]);
        relation cast(u32, u32, u32, u32) = facts.columns("AssignCast", [2, 3, 4, 5]);
        relation load(u32, u32, u32, u32) = facts.columns("LoadInstanceField", [2, 3, 4, 5]);
        relation store(u32, u32, u32, u32) = facts.columns("StoreInstanceField", [2, 3, 4, 5]);
        relation load_static(u32, u32, u32) = facts.columns("LoadStaticField", [2, 3, 4]);
        relation store_static(u32, u32, u32) = facts.columns("StoreStaticField", [2, 3, 4]);
        relation load_element(u32, u32, u32) = facts.columns("LoadArrayIndex", [2, 3, 4]);
        relation store_element(u32, u32, u32) = facts.columns("StoreArrayIndex", [2, 3, 4]);
        relation virtual_call(u32, u32, u32, u32) = facts.columns("VirtualMethodInvocation", [0, 2, 3, 4]);
        relation special_call(u32, u32, u32, u32) = facts.columns("SpecialMethodInvocation", [0, 2, 3, 4]);
        relation static_call(u32, u32, u32) = facts.columns("StaticMethodInvocation", [0, 2, 3]);
        relation actual(u32, u32, u32) = facts.columns("ActualParam", [0, 1, 2]);
        relation result(u32, u32) = facts.columns("AssignReturnValue", [0, 1]);
        relation returns(u32, u32) = facts.columns("Return", [2, 3]);

        relation parent(u32, u32);
        parent(t, p) <-- (superclass(t, p) | superinterface(t, p));
        relation subtype(u32, u32);
        subtype(t, t), subtype(t, root) <-- (class_type(t) | interface_type(t) | component_type(t, _));
        subtype(t, above) <-- subtype(p, above), parent(t, p);
        subtype(a, b) <-- subtype(x, y), component_type(a, x), component_type(b, y);
        subtype(a, cloneable), subtype(a, serializable) <-- component_type(a, _);
        object_type(object, string) <-- string_constant(object);

        relation implements(u32, u32, u32, u32);
        implements(owner, name, descriptor, m) <-- method(m, name, owner, descriptor), !modifier(abstract_word, m);
        relation dispatch(u32, u32, u32, u32);
        dispatch(t, name, descriptor, m) <-- implements(t, name, descriptor, m);
        dispatch(t, name, descriptor, m) <--
            dispatch(p, name, descriptor, m), parent(t, p), !implements(t, name, descriptor, _);
        dispatch(array, name, descriptor, m) <-- component_type(array, _), implements(&root, name, descriptor, m);

        relation reachable(u32);
        reachable(m) <-- main_class(class), method(m, &main, class, &main_descriptor);
        reachable(m) <-- calls(_, m);
        reachable(m) <-- initialized(class), method(m, &initializer, class, _);
        relation initialized(u32);
        initialized(class) <-- main_class(class);
        initialized(p) <-- initialized(class), parent(class, p);
        initialized(t) <-- reachable(m), allocate(object, _, m), object_type(object, t);
        initialized(t) <-- reachable(m), static_call(_, callee, m), method(callee, _, t, _);
        initialized(t) <-- reachable(m), load_static(_, f, m), field(f, t);
        initialized(t) <-- reachable(m), store_static(_, f, m), field(f, t);

        // The instructions of reachable methods get relations of their own, which keeps the recursive joins short.
        relation receiver(u32, u32, u32, u32, u32);
        receiver(base, call, name, owner, descriptor) <--
            reachable(m), virtual_call(call, named, base, m), method(named, name, owner, descriptor);
        relation casts(u32, u32, u32);
        casts(source, to, wanted) <-- reachable(m), cast(source, to, wanted, m);
        relation loads(u32, u32, u32);
        loads(to, base, f) <-- reachable(m), load(to, base, f, m);
        relation stores(u32, u32, u32);
        stores(source, base, f) <-- reachable(m), store(source, base, f, m);
        relation loads_static(u32, u32);
        loads_static(to, f) <-- reachable(m), load_static(to, f, m);
        relation stores_static(u32, u32);
        stores_static(source, f) <-- reachable(m), store_static(source, f, m);
        relation loads_element(u32, u32);
        loads_element(to, base) <-- reachable(m), load_element(to, base, m);
        relation stores_element(u32, u32);
        stores_element(source, base) <-- reachable(m), store_element(source, base, m);

        relation calls(u32, u32);
        calls(call, callee) <-- reachable(m), static_call(call, callee, m);
        calls(call, callee) <-- reachable(m), special_call(call, callee, _, m);
        calls(call, callee) <-- points_to(base, object), receiver(base, call, name, _, descriptor),
            object_type(object, t), dispatch(t, name, descriptor, callee);

        relation flows(u32, u32);
        flows(source, to) <-- reachable(m), assign(source, to, m);
        flows(given, var) <-- calls(call, callee), actual(n, call, given), formal(n, callee, var);
        flows(var, to) <-- calls(call, callee), returns(var, callee), result(call, to);
        flows(base, this) <-- reachable(m), special_call(_, callee, base, m), this_var(callee, this);

        relation reads(u32, u32, u32);
        reads(to, holder, f) <-- points_to(base, holder), loads(to, base, f);
        relation writes(u32, u32, u32);
        writes(source, holder, f) <-- points_to(base, holder), stores(source, base, f);
        relation reads_element(u32, u32);
        reads_element(to, array) <-- points_to(base, array), loads_element(to, base);
        relation writes_element(u32, u32, u32);
        writes_element(source, array, component) <--
            points_to(base, array), stores_element(source, base), object_type(array, t), component_type(t, component);

        relation points_to(u32, u32);
        points_to(to, object) <-- reachable(m), allocate(object, to, m);
        points_to(to, object) <-- flows(source, to), points_to(source, object);
        points_to(to, object) <--
            points_to(source, object), casts(source, to, wanted), object_type(object, t), subtype(t, wanted);
        points_to(to, object) <-- reads(to, holder, f), field_points_to(holder, f, object);
        points_to(to, object) <-- loads_static(to, f), static_points_to(f, object);
        points_to(to, object) <-- reads_element(to, array), element_points_to(array, object);
        // The example also asks for `calls(call, callee)`, which follows from the rest.
        points_to(this, object) <-- points_to(base, object), receiver(base, _, name, owner, descriptor),
            object_type(object, t), subtype(t, owner), dispatch(t, name, descriptor, callee), this_var(callee, this);

        relation field_points_to(u32, u32, u32);
        field_points_to(holder, f, object) <-- writes(source, holder, f), points_to(source, object);
        relation static_points_to(u32, u32);
        static_points_to(f, object) <-- stores_static(source, f), points_to(source, object);
        relation element_points_to(u32, u32);
        element_points_to(array, object) <--
            writes_element(source, array, component), points_to(source, object), object_type(object, t),
            subtype(t, component);
    };
    // Lamvee does not free its tables at the end either.
    let solved = std::mem::ManuallyDrop::new(solved);
    vec![("reachable", solved.reachable.len()), ("calls", solved.calls.len()), ("points_to", solved.points_to.len())]
}
