#!/usr/bin/env python3
"""Turn the classes in .jmod or .jar archives into facts for a DOOP-style points-to analysis.

Writes a sorted, tab-separated NAME.facts per relation. Exception flow, lambda bodies, reflection
and native code are not modelled. To keep the analysis small, all string constants are one
object, and all string builders or exceptions of the same class are one object.
"""

import argparse
import re
import struct
import zipfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

RELATIONS = """ActualParam ApplicationClass ArrayType AssignCast AssignHeapAllocation AssignLocal
    AssignReturnValue ClassType ComponentType DirectSuperclass DirectSuperinterface Field Method
    FormalParam InterfaceType LoadArrayIndex LoadInstanceField LoadStaticField MainClass Return
    MethodModifier NormalHeap SpecialMethodInvocation StaticMethodInvocation StoreArrayIndex
    StoreInstanceField StoreStaticField StringConstant ThisVar VarDeclaringMethod VarType
    VirtualMethodInvocation""".split()
OBJECT, STRING, CLASS = "java.lang.Object", "java.lang.String", "java.lang.Class"
MERGED_TYPES = {"java.lang.StringBuilder", "java.lang.StringBuffer", "java.lang.Throwable"}
PRIMITIVES = {"Z": "boolean", "C": "char", "F": "float", "D": "double", "B": "byte",
              "S": "short", "I": "int", "J": "long", "V": "void"}
PUBLIC, PRIVATE, STATIC, INTERFACE = 0x1, 0x2, 0x8, 0x200
MODIFIERS = {PUBLIC: "public", PRIVATE: "private", 0x4: "protected", STATIC: "static",
             0x10: "final", 0x20: "synchronized", 0x100: "native", 0x400: "abstract"}

# Constant pool tags, and the layout of every entry that has a fixed size.
TAG_UTF8, TAG_LONG, TAG_DOUBLE, TAG_CLASS, TAG_STRING = 1, 5, 6, 7, 8
POOL_LAYOUT = {3: "i", 4: "f", 5: "q", 6: "d", 7: "H", 8: "H", 9: "HH", 10: "HH", 11: "HH",
               12: "HH", 15: "BH", 16: "H", 17: "HH", 18: "HH", 19: "H", 20: "H"}

ACONST_NULL, LDC, LDC_W, ALOAD, ALOAD_0, AALOAD, ASTORE, ASTORE_0 = 1, 18, 19, 25, 42, 50, 58, 75
AASTORE, GOTO, TABLESWITCH, LOOKUPSWITCH, ARETURN, ATHROW = 83, 167, 170, 171, 176, 191
(GETSTATIC, PUTSTATIC, GETFIELD, PUTFIELD, INVOKEVIRTUAL, INVOKESPECIAL, INVOKESTATIC,
 INVOKEINTERFACE, INVOKEDYNAMIC, NEW, NEWARRAY, ANEWARRAY) = range(178, 190)
CHECKCAST, WIDE, MULTIANEWARRAY, GOTO_W = 192, 196, 197, 200
JUMPS = {*range(153, 169), 198, 199, GOTO_W}
NO_FALL_THROUGH = {GOTO, GOTO_W, TABLESWITCH, LOOKUPSWITCH, *range(172, 178), ATHROW}
OPERAND_BYTES = {opcode: size for size, group in {
    1: [16, LDC, *range(21, 26), *range(54, 59), 169, NEWARRAY],
    2: [17, LDC_W, 20, 132, *JUMPS, *range(178, 185), NEW, ANEWARRAY, CHECKCAST, 193],
    3: [MULTIANEWARRAY], 4: [INVOKEINTERFACE, INVOKEDYNAMIC, GOTO_W]}.items() for opcode in group}
# Instructions that move no reference, grouped by (slots popped, slots pushed).
PLAIN_EFFECT = {opcode: effect for effect, group in {
    (0, 0): [0, 132, GOTO, 177, GOTO_W],
    (0, 1): [*range(2, 9), 11, 12, 13, 16, 17, 21, 23, *range(26, 30), *range(34, 38)],
    (0, 2): [9, 10, 14, 15, 20, 22, 24, *range(30, 34), *range(38, 42)],
    (1, 0): [54, 56, *range(59, 63), *range(67, 71), 87, *range(153, 159), TABLESWITCH,
             LOOKUPSWITCH, 172, 174, ATHROW, 194, 195, 198, 199],
    (1, 1): [116, 118, 134, 139, 145, 146, 147, 190, 193], (1, 2): [133, 135, 140, 141],
    (2, 0): [55, 57, *range(63, 67), *range(71, 75), 88, *range(159, 167), 173, 175],
    (2, 1): [46, 48, 51, 52, 53, *range(96, 116, 2), *range(120, 132, 2), 136, 137, 142, 144,
             149, 150], (2, 2): [47, 49, 117, 119, 138, 143],
    (3, 0): [79, 81, 84, 85, 86], (3, 2): [121, 123, 125],
    (4, 0): [80, 82], (4, 1): [148, 151, 152], (4, 2): [*range(97, 116, 2), 127, 129, 131],
}.items() for opcode in group}
# The dup family and swap: the order in which the popped slots come back (0 is the deepest).
SHUFFLES = {89: (0, 0), 90: (1, 0, 1), 91: (2, 0, 1, 2), 92: (0, 1, 0, 1),
            93: (1, 2, 0, 1, 2), 94: (2, 3, 0, 1, 2, 3), 95: (1, 0)}

Slot = str | None  # on the operand stack: a variable name, NULL, or None for a primitive
NULL = ""  # falsy like None, so that only variables are truthy
Instruction = tuple[int, int, bytes, list[int]]  # opcode, slot or pool index, operands, successors


def parse_types(descriptor: str) -> list[str]:
    """Java names of the types in a descriptor; a method's return type comes last."""
    return [(name.replace("/", ".") or PRIMITIVES[letter]) + "[]" * len(brackets)
            for brackets, name, letter in re.findall(r"(\[*)(?:L([^;]+);|([A-Z]))", descriptor)]


def slot_count(type_name: str) -> int:
    return {"void": 0, "long": 2, "double": 2}.get(type_name, 1)


class Reader:
    """A cursor over big-endian binary data."""
    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def take(self, size: int) -> bytes:
        self.position += size
        return self.data[self.position - size:self.position]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(">" + layout, self.take(struct.calcsize(">" + layout)))

    def number(self, size: int, signed: bool = False) -> int:
        return int.from_bytes(self.take(size), "big", signed=signed)


class Member(NamedTuple):
    """A field or a method."""
    owner: str
    name: str
    descriptor: str
    flags: int = 0
    code: bytes | None = None

    @property
    def signature(self) -> str:
        *params, result = parse_types(self.descriptor)
        suffix = f"({','.join(params)})" if self.descriptor.startswith("(") else ""
        return f"<{self.owner}: {result} {self.name}{suffix}>"


class ClassFile:
    def __init__(self, data: bytes) -> None:
        reader = Reader(data)
        _magic, _version, pool_size = reader.unpack("IIH")
        self.pool: list[tuple[Any, ...]] = [(0,)]  # entries are (tag, *fields)
        while len(self.pool) < pool_size:
            tag = reader.number(1)
            if tag == TAG_UTF8:
                raw = reader.take(reader.number(2)).replace(b"\xc0\x80", b"\0")
                self.pool.append((tag, raw.decode("utf-8", "surrogatepass")))
            else:
                self.pool.append((tag, *reader.unpack(POOL_LAYOUT[tag])))
            if tag in (TAG_LONG, TAG_DOUBLE):  # these take two pool positions
                self.pool.append((0,))
        self.flags, this, parent, interface_count = reader.unpack("HHHH")
        self.name = self.type_at(this)
        self.superclasses = [self.type_at(parent)] if parent else []
        self.interfaces = [self.type_at(reader.number(2)) for _ in range(interface_count)]
        self.members: dict[tuple[str, str], Member] = {}
        for _section in ("fields", "methods"):
            for _ in range(reader.number(2)):
                flags, name, descriptor, attribute_count = reader.unpack("HHHH")
                attributes = {self.text(reader.number(2)): reader.take(reader.number(4))
                              for _ in range(attribute_count)}
                key = self.text(name), self.text(descriptor)
                self.members[key] = Member(self.name, *key, flags, attributes.get("Code"))

    def text(self, index: int) -> str:
        return self.pool[index][1]

    def type_at(self, index: int) -> str:
        name = self.text(self.pool[index][1])
        return parse_types(name)[0] if name.startswith("[") else name.replace("/", ".")

    def name_and_descriptor(self, index: int) -> tuple[str, str]:
        _tag, name, descriptor = self.pool[self.pool[index][2]]
        return self.text(name), self.text(descriptor)


class ClassPath:
    """The classes in the archives, parsed on first use. The first archive with a name wins."""
    def __init__(self, archives: list[Path]) -> None:
        self.entries: dict[str, tuple[zipfile.ZipFile, str]] = {}
        self.parsed: dict[str, ClassFile] = {}
        for path in archives:
            archive = zipfile.ZipFile(path)  # zipfile skips the header of a .jmod by itself
            prefix = "classes/" if path.suffix == ".jmod" else ""
            for entry in archive.namelist():
                if entry.startswith(prefix) and entry.endswith(".class"):
                    name = entry.removeprefix(prefix).removesuffix(".class").replace("/", ".")
                    self.entries.setdefault(name, (archive, entry))

    def find(self, name: str) -> ClassFile | None:
        if name not in self.parsed and name in self.entries:
            archive, entry = self.entries[name]
            self.parsed[name] = ClassFile(archive.read(entry))
        return self.parsed.get(name)

    def ancestry(self, name: str) -> list[ClassFile]:
        """A class, then its superclasses, then their interfaces."""
        if not (found := self.find(name)):
            return []
        return sum(map(self.ancestry, found.superclasses + found.interfaces), [found])

    def resolve(self, owner: str, name: str, descriptor: str) -> Member:
        """The declaration that a reference means, or a stand-in if the archives have none."""
        for candidate in self.ancestry(OBJECT if owner.endswith("[]") else owner):
            if member := candidate.members.get((name, descriptor)):
                return member
        return Member(owner, name, descriptor)

    def select(self, main_class: str, depth: int) -> list[ClassFile]:
        """Classes within `depth` references of the main class; supertypes cost no step."""
        chosen: set[ClassFile] = set()
        frontier = {main_class}
        for _step in range(depth + 1):
            added = {found for name in frontier for found in self.ancestry(name)} - chosen
            chosen |= added
            frontier = {each.type_at(index).rstrip("[]") for each in added
                        for index, entry in enumerate(each.pool) if entry[0] == TAG_CLASS}
        return sorted(chosen, key=lambda each: each.name)


class Facts:
    """The output relations. Types and members are declared when first mentioned."""
    def __init__(self, class_path: ClassPath) -> None:
        self.class_path = class_path
        self.rows: dict[str, set[str]] = {relation: set() for relation in RELATIONS}
        self.declared: set[str] = set()

    def add(self, relation: str, *columns: Slot | int) -> None:
        self.rows[relation].add("\t".join(map(str, columns)))

    def declare_type(self, name: str) -> None:
        if name in self.declared or name in PRIMITIVES.values():
            return
        self.declared.add(name)
        if name.endswith("[]"):
            self.add("ArrayType", name)
            self.add("ComponentType", name, name[:-2])
            self.declare_type(name[:-2])
            return
        found = self.class_path.find(name)
        if found and found.flags & INTERFACE:
            self.add("InterfaceType", name)
        else:
            self.add("ClassType", name)
            if name != OBJECT:
                parent = found.superclasses[0] if found else OBJECT
                self.add("DirectSuperclass", name, parent)
                self.declare_type(parent)
        for interface in found.interfaces if found else []:
            self.add("DirectSuperinterface", name, interface)
            self.declare_type(interface)

    def declare_member(self, member: Member) -> str:
        signature = member.signature
        if signature not in self.declared:
            self.declared.add(signature)
            self.declare_type(member.owner)
            *params, result = parse_types(member.descriptor)
            if member.descriptor.startswith("("):
                self.add("Method", signature, member.name, ",".join(params), member.owner,
                         result, member.descriptor, len(params))
                for flag, modifier in MODIFIERS.items():
                    if member.flags & flag:
                        self.add("MethodModifier", modifier, signature)
            else:
                self.add("Field", signature, member.owner, member.name, result)
        return signature


def decode(bytecode: bytes) -> dict[int, Instruction]:
    """The instructions of a method, by offset."""
    reader, instructions = Reader(bytecode), {}
    while (offset := reader.position) < len(bytecode):
        opcode, operands, jumps = reader.number(1), b"", []
        if opcode == WIDE:
            opcode = reader.number(1)
            operands = reader.take(2 * OPERAND_BYTES[opcode])
        elif opcode in (TABLESWITCH, LOOKUPSWITCH):
            reader.take(-reader.position % 4)  # padding
            jumps = [reader.number(4, signed=True)]
            if opcode == TABLESWITCH:
                low, high = reader.unpack("ii")
                jumps += reader.unpack(f"{high - low + 1}i")
            else:
                jumps += reader.unpack(f"{2 * reader.number(4)}i")[1::2]
        elif opcode in JUMPS:
            jumps = [reader.number(OPERAND_BYTES[opcode], signed=True)]
        else:
            operands = reader.take(OPERAND_BYTES.get(opcode, 0))
        for general, first in ((ALOAD, ALOAD_0), (ASTORE, ASTORE_0)):
            if first <= opcode < first + 4:  # spell out the slot of aload_0 and the like
                opcode, operands = general, bytes([opcode - first])
        successors = [offset + jump for jump in jumps]
        successors += [] if opcode in NO_FALL_THROUGH else [reader.position]
        instructions[offset] = opcode, int.from_bytes(operands[:2], "big"), operands, successors
    return instructions


class MethodTranslator:
    """Visits each instruction of a method once, with variable names on the operand stack."""
    def __init__(self, facts: Facts, owner: ClassFile, method: Member) -> None:
        self.facts, self.owner, self.method, self.signature = facts, owner, method, method.signature
        self.stack: list[Slot] = []
        self.code: dict[int, Instruction] = {}
        self.handlers: list[tuple[int, ...]] = []  # covered range, then the handler's offset
        self.reaching: dict[int, list[str]] = defaultdict(list)  # the values each aload can see
        self.offset = self.emitted = 0

    def variable(self, name: str, type_name: str = OBJECT) -> str:
        """The full name of a variable, which keeps the type of its first mention."""
        variable = f"{self.signature}/{name}"
        if variable not in self.facts.declared:
            self.facts.declared.add(variable)
            self.facts.declare_type(type_name)
            self.facts.add("VarType", variable, type_name)
            self.facts.add("VarDeclaringMethod", variable, self.signature)
        return variable

    def emit(self, relation: str, *columns: Slot, extra: tuple[int, ...] = ()) -> str:
        """Record an instruction, unless an operand is null or primitive, and return its id."""
        self.emitted += 1
        instruction = f"{self.signature}/i{self.emitted}"
        if all(columns):
            self.facts.add(relation, instruction, self.emitted, *columns, self.signature, *extra)
        return instruction

    def pop(self, count: int) -> list[Slot]:
        return [self.stack.pop() for _ in range(count)][::-1]

    def pop_value(self, type_name: str) -> Slot:
        return self.pop(slot_count(type_name))[0]

    def push_result(self, type_name: str) -> Slot:
        """Push a new temporary, or blank slots for a primitive."""
        primitive = type_name in PRIMITIVES.values()
        result = None if primitive else self.variable(f"$t{self.offset}", type_name)
        self.stack += [result] * slot_count(type_name)
        return result

    def allocate(self, type_name: str, target: Slot, heap: str = "") -> None:
        if any(each.name in MERGED_TYPES for each in self.facts.class_path.ancestry(type_name)):
            heap = f"<any {type_name}>"
        heap = heap or f"{self.signature}/new {type_name}/{self.offset}"
        self.facts.add("NormalHeap", heap, type_name)
        self.emit("AssignHeapAllocation", heap, target, extra=(0,))  # no line numbers

    def translate(self, is_entry_point: bool) -> None:
        locals_defined: list[tuple[str, int, int]] = []  # variable, slot, first offset
        slot = 0 if self.method.flags & STATIC else 1
        if slot:
            locals_defined.append((self.variable("this", self.owner.name), 0, 0))
            self.facts.add("ThisVar", self.signature, self.variable("this"))
        for index, type_name in enumerate(parse_types(self.method.descriptor)[:-1]):
            if type_name not in PRIMITIVES.values():
                formal = self.variable(f"p{index}", type_name)
                locals_defined.append((formal, slot, 0))
                self.facts.add("FormalParam", index, self.signature, formal)
            slot += slot_count(type_name)
        if is_entry_point:  # stands for the command line that the JVM passes in
            self.allocate(STRING + "[]", self.variable("p0"), "<main arguments>")
            self.allocate(STRING, self.variable("$argument", STRING), "<main argument>")
            self.emit("StoreArrayIndex", self.variable("$argument"), self.variable("p0"))
        if self.method.code:
            reader = Reader(self.method.code[4:])  # after max_stack and max_locals
            self.code = decode(reader.take(reader.number(4)))
            self.handlers = [reader.unpack("HHHH")[:3] for _ in range(reader.number(2))]
            locals_defined += [(self.variable(f"l{index}_{at}"), index, after[0])
                               for at, (op, index, _, after) in self.code.items() if op == ASTORE]
            for definition in locals_defined:
                self.trace_local(*definition)
            self.walk()

    def trace_local(self, variable: str, slot: int, start: int) -> None:
        """Note the loads that can see a value put in a local slot just before `start`."""
        seen, pending = {start}, [start]
        while pending:
            offset = pending.pop()
            opcode, index, _operands, successors = self.code[offset]
            if (opcode, index) == (ALOAD, slot):
                self.reaching[offset].append(variable)
            targets = {handler for low, high, handler in self.handlers if low <= offset < high}
            if (opcode, index) != (ASTORE, slot):
                targets.update(successors)
            pending += targets - seen
            seen |= targets

    def walk(self) -> None:
        ways_in = Counter([0] + [to for *_, after in self.code.values() for to in after])
        stack_at: dict[int, list[Slot]] = {0: []}
        for _low, _high, handler in self.handlers:
            stack_at[handler] = [self.variable(f"$caught{handler}", "java.lang.Throwable")]
        pending = sorted(stack_at, reverse=True)
        while pending:
            self.offset = pending.pop()
            self.stack = list(stack_at[self.offset])
            opcode, index, operands, successors = self.code[self.offset]
            self.execute(opcode, index, operands)
            for target in successors:
                stack = self.stack
                if ways_in[target] > 1:  # all paths copy their references to shared variables
                    stack = [None if value is None else self.join(f"{target}_{depth}", [value])
                             for depth, value in enumerate(stack)]
                if target not in stack_at:
                    stack_at[target] = stack
                    pending.append(target)

    def join(self, label: str, values: list[str]) -> str:
        joined = self.variable(f"$join{label}")
        for value in values:
            self.emit("AssignLocal", value, joined)
        return joined

    def execute(self, opcode: int, index: int, operands: bytes) -> None:
        if opcode in PLAIN_EFFECT:
            popped, pushed = PLAIN_EFFECT[opcode]
            self.pop(popped)
            self.stack += [None] * pushed
        elif opcode in SHUFFLES:
            slots = self.pop(max(SHUFFLES[opcode]) + 1)
            self.stack += [slots[position] for position in SHUFFLES[opcode]]
        elif opcode in (LDC, LDC_W) and self.owner.pool[index][0] == TAG_STRING:
            self.facts.add("StringConstant", "<any string>")
            self.emit("AssignHeapAllocation", "<any string>", self.push_result(STRING), extra=(0,))
        elif opcode in (LDC, LDC_W) and self.owner.pool[index][0] == TAG_CLASS:
            self.allocate(CLASS, self.push_result(CLASS), f"<class {self.owner.type_at(index)}>")
        elif opcode in (ACONST_NULL, LDC, LDC_W):  # other constants point to nothing
            is_number = opcode != ACONST_NULL and self.owner.pool[index][0] < TAG_CLASS
            self.stack.append(None if is_number else NULL)
        elif opcode == ALOAD:
            values = self.reaching[self.offset]
            self.stack += values if len(values) == 1 else [self.join(str(self.offset), values)]
        elif opcode == ASTORE:
            self.emit("AssignLocal", self.stack.pop(), self.variable(f"l{index}_{self.offset}"))
        elif opcode == AALOAD:
            array, _position = self.pop(2)
            self.emit("LoadArrayIndex", self.push_result(OBJECT), array)
        elif opcode == AASTORE:
            array, _position, value = self.pop(3)
            self.emit("StoreArrayIndex", value, array)
        elif opcode == ARETURN:
            self.emit("Return", self.stack.pop())
        elif opcode == CHECKCAST:
            value, type_name = self.stack.pop(), self.owner.type_at(index)
            self.emit("AssignCast", value, self.push_result(type_name), type_name)
        elif GETSTATIC <= opcode <= PUTFIELD:
            self.access_field(opcode, self.member_at(index))
        elif INVOKEVIRTUAL <= opcode <= INVOKEINTERFACE:
            self.invoke(opcode, self.member_at(index))
        elif opcode == INVOKEDYNAMIC:  # a concatenation or a lambda: just allocate its result
            *params, type_name = parse_types(self.owner.name_and_descriptor(index)[1])
            self.pop(sum(map(slot_count, params)))
            if result := self.push_result(type_name):
                self.allocate(type_name, result)
        elif opcode in (NEW, NEWARRAY, ANEWARRAY, MULTIANEWARRAY):  # outermost array only
            self.pop(operands[2] if opcode == MULTIANEWARRAY else int(opcode != NEW))
            type_name = (PRIMITIVES["ZCFDBSIJ"[index - 4]] if opcode == NEWARRAY
                         else self.owner.type_at(index))
            type_name += "[]" if opcode in (NEWARRAY, ANEWARRAY) else ""
            self.allocate(type_name, self.push_result(type_name))
        else:
            raise ValueError(f"unsupported opcode {opcode} in {self.signature}")  # such as jsr

    def member_at(self, index: int) -> Member:
        owner = self.owner.type_at(self.owner.pool[index][1])
        return self.facts.class_path.resolve(owner, *self.owner.name_and_descriptor(index))

    def access_field(self, opcode: int, field: Member) -> None:
        signature, type_name = self.facts.declare_member(field), parse_types(field.descriptor)[0]
        if opcode == GETSTATIC:
            self.emit("LoadStaticField", self.push_result(type_name), signature)
        elif opcode == PUTSTATIC:
            self.emit("StoreStaticField", self.pop_value(type_name), signature)
        elif opcode == GETFIELD:
            base = self.stack.pop()
            self.emit("LoadInstanceField", self.push_result(type_name), base, signature)
        else:
            value = self.pop_value(type_name)
            self.emit("StoreInstanceField", value, self.stack.pop(), signature)

    def invoke(self, opcode: int, callee: Member) -> None:
        signature = self.facts.declare_member(callee)
        *params, result_type = parse_types(callee.descriptor)
        actuals = [self.pop_value(type_name) for type_name in reversed(params)][::-1]
        if opcode == INVOKESTATIC:
            call = self.emit("StaticMethodInvocation", signature)
        else:  # since Java 11, private methods are also called by invokevirtual
            kind = "Special" if opcode == INVOKESPECIAL or callee.flags & PRIVATE else "Virtual"
            call = self.emit(f"{kind}MethodInvocation", signature, self.stack.pop())
        for position, actual in enumerate(actuals):
            if actual:
                self.facts.add("ActualParam", position, call, actual)
        if result := self.push_result(result_type):
            self.facts.add("AssignReturnValue", call, result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--depth", type=int, default=3, metavar="N",
                        help="steps of class references to follow (default: 3)")
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("main_class")
    parser.add_argument("archives", type=Path, nargs="+")
    options = parser.parse_args()
    if options.depth < 0:
        parser.error("--depth must not be negative")
    try:
        class_path = ClassPath(options.archives)
    except (OSError, zipfile.BadZipFile) as error:
        parser.error(f"cannot read an archive: {error}")
    entry_point = class_path.resolve(options.main_class, "main", "([Ljava/lang/String;)V")
    if ~entry_point.flags & (PUBLIC | STATIC):
        parser.error(f"found no public static main method in {options.main_class}")

    facts = Facts(class_path)
    facts.add("MainClass", entry_point.owner)
    classes = class_path.select(options.main_class, options.depth)
    for class_file in classes:
        facts.declare_type(class_file.name)
        if class_path.entries[class_file.name][0] is class_path.entries[options.main_class][0]:
            facts.add("ApplicationClass", class_file.name)  # shares the main class's archive
        for member in class_file.members.values():
            facts.declare_member(member)
            if member.descriptor.startswith("("):
                MethodTranslator(facts, class_file, member).translate(member is entry_point)
    options.out_dir.mkdir(parents=True, exist_ok=True)
    for relation, rows in facts.rows.items():
        text = "".join(row + "\n" for row in sorted(rows))
        (options.out_dir / f"{relation}.facts").write_text(text, "utf-8", "backslashreplace", "\n")
    print(f"{len(classes)} classes, {sum(map(len, facts.rows.values()))} facts")


if __name__ == "__main__":
    main()
