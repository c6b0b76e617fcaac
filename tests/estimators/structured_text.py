"""Runs a function block. The syntax tree is from tree-sitter's IEC 61131-3 grammar, which must accept it whole."""

import operator

import tree_sitter
import tree_sitter_iec61131_3_st

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "OR": operator.or_}


class FunctionBlock:
    def __init__(self, text):
        root = (
            tree_sitter.Parser(tree_sitter.Language(tree_sitter_iec61131_3_st.language()))
            .parse(text.encode())
            .root_node
        )
        assert not root.has_error
        (self._block,) = (node for node in root.named_children if node.type != "comment")
        self.variables = {}
        for node in (node for group in self._block.named_children for node in group.named_children):
            if node.type == "variable_declaration":
                start, name = node.child_by_field_name("initial_value"), node.child_by_field_name("names").text.decode()
                assert name not in self.variables
                self.variables[name] = self._value(start) if start else False

    def __call__(self, **inputs):
        assert inputs.keys() <= self.variables.keys()
        self.variables |= inputs
        self._run(self._block.children_by_field_name("body"))
        return self.variables

    def _run(self, statements):
        for node in statements:
            if node.type == "if_statement":
                if self._value(node.child_by_field_name("condition")):
                    self._run(node.children_by_field_name("consequence"))
            elif node.is_named and node.type != "empty_statement":
                name = node.child_by_field_name("left").text.decode()
                assert name in self.variables
                self.variables[name] = self._value(node.child_by_field_name("right"))

    def _value(self, node):
        text, parts = node.text.decode(), node.named_children
        match node.type:
            case "identifier":
                return self.variables[text]
            case "real_literal":
                return float(text)
            case "boolean_literal":
                return text == "TRUE"
            case "unary_expression":
                return -self._value(parts[0]) if text.startswith("-") else not self._value(parts[0])
            case "binary_expression":
                between = node.text[parts[0].end_byte - node.start_byte : parts[1].start_byte - node.start_byte]
                return OPERATORS[between.decode().strip()](*map(self._value, parts))
        assert (node.type, parts[0].text) == ("call_expression", b"LIMIT")
        low, value, high = map(self._value, parts[1].named_children)
        return min(max(value, low), high)
