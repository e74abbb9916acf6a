//! Resolving `(?)` conditionals and `(!)` assertions against option values.

use bstd_base::{Error, LoadReason, Result};
use minijinja::{ErrorKind, Value};

use crate::jinja::{self, JINJA, MAX_STEPS};
use crate::{Mapping, Node, OptionValue};

pub(crate) const CONDITIONAL: &str = "(?)";
const ASSERTION: &str = "(!)";

/// Evaluates `(?)` conditions and `(!)` assertions against the final values of a project's options.
pub struct Conditions {
    values: Vec<(String, OptionValue)>,
    context: Value,
}

impl Conditions {
    /// Takes the result of [`crate::Options::resolved_values`].
    pub fn new(values: Vec<(String, OptionValue)>) -> Self {
        let context = Value::from_pairs(values.iter().map(|(name, value)| {
            let value = match value {
                OptionValue::Bool(flag) => Value::from(*flag),
                OptionValue::Choice(choice) => Value::from(choice.as_str()),
                OptionValue::Flags(flags) => Value::from(flags.clone()),
            };
            (name.as_str(), value)
        }));
        Self { values, context }
    }

    pub fn values(&self) -> &[(String, OptionValue)] {
        &self.values
    }

    /// Resolves every conditional in `node` and below it.
    pub fn apply(&self, node: &mut Mapping) -> Result<()> {
        self.apply_with_fixed_keys(node, &[])
    }

    /// As [`Self::apply`], refusing top-level conditionals that touch one of the `fixed` keys.
    pub fn apply_with_fixed_keys(&self, node: &mut Mapping, fixed: &[&str]) -> Result<()> {
        loop {
            if let Some(assertion) = node.opt_scalar(ASSERTION)? {
                return Err(Error::load(LoadReason::UserAssertion, assertion.as_str()).at(&assertion.at));
            }
            let Some(conditionals) = node.remove(CONDITIONAL) else { break };
            for conditional in conditionals.sequence(CONDITIONAL)?.iter() {
                if let Some(fragment) = self.chosen_fragment(conditional.mapping(CONDITIONAL)?, fixed)? {
                    node.compose(fragment)?;
                }
            }
        }
        let unresolved = |child: &Node| {
            child.contains_key_recursive(CONDITIONAL) || child.contains_key_recursive(ASSERTION)
        };
        node.for_each_child(&unresolved, &mut |child, _| self.apply(child))
    }

    fn chosen_fragment<'a>(&self, conditional: &'a Mapping, fixed: &[&str]) -> Result<Option<&'a Mapping>> {
        let mut entries = conditional.iter();
        let (Some((expression, fragment)), None) = (entries.next(), entries.next()) else {
            return Err(Error::invalid(
                &conditional.at,
                "A conditional must have exactly one key: its condition",
            )
            .hint("Indent what the condition applies under it."));
        };
        let holds = self.evaluate(expression).map_err(|error| error.at(&conditional.at))?;
        let Node::Mapping(fragment) = fragment else {
            let message = "What a condition applies must be a dictionary";
            return Err(Error::load(LoadReason::IllegalComposite, message).at(&conditional.at));
        };
        if let Some((key, value)) = fragment.iter().find(|(key, _)| fixed.contains(key)) {
            let message = format!("The '{key}' key cannot be specified conditionally.");
            return Err(Error::load(LoadReason::IllegalComposite, message).at(value.at()));
        }
        Ok(holds.then_some(fragment))
    }

    fn evaluate(&self, expression: &str) -> Result<bool> {
        let lists = self.values.iter().filter(|(_, value)| matches!(value, OptionValue::Flags(_)));
        jinja::check(expression, lists.map(|(name, _)| name.as_str()))?;
        // Jinja lets a colon end the condition of an `if`.
        let condition = expression.trim_end().trim_end_matches(':');
        let template = format!("{{% if {condition} %}}yes{{% endif %}}");
        let rendered =
            jinja::render(&template, &self.context).map_err(|cause| self.explain(condition, &cause))?;
        Ok(!rendered.is_empty())
    }

    fn explain(&self, expression: &str, cause: &minijinja::Error) -> Error {
        let names = || self.values.iter().map(|(name, _)| name.as_str());
        let used =
            JINJA.compile_expression_owned(expression.to_owned()).map(|it| it.undeclared_variables(false));
        let unknown =
            used.unwrap_or_default().into_iter().filter(|name| names().all(|known| known != name)).min();
        let failure = |cause: &dyn std::fmt::Display| {
            Error::load(
                LoadReason::ExpressionFailed,
                format!("Failed to evaluate expression ({expression}): {cause}"),
            )
        };
        match (unknown, cause.detail()) {
            _ if cause.kind() == ErrorKind::OutOfFuel => {
                failure(&format_args!("it takes more than {MAX_STEPS} steps"))
            }
            (Some(name), _) => failure(&format_args!("'{name}' is not an option")).suggest(&name, names()),
            (None, Some(detail)) => failure(&detail),
            (None, None) => failure(&cause.kind()),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::parse_str;

    fn conditions() -> Conditions {
        Conditions::new(vec![
            ("debug".into(), OptionValue::Bool(true)),
            ("arch".into(), OptionValue::Choice("x86_64".into())),
            ("extras".into(), OptionValue::Flags(vec!["a".into(), "b".into()])),
        ])
    }

    #[test]
    fn expressions_follow_jinja() {
        for (expression, expected) in [
            ("debug == True and not arch == 'arm'", true),
            ("arch in ('i686', 'x86_64')", true),
            ("arch not in ['x86_64']", false),
            ("'a' in extras and extras | length == 2", true),
            ("arch.startswith('x86')", true),
            ("missing is defined", false),
            ("arch in ['*', \"'*\"]", false),
            ("2 * 3 == 6 and '[' * 2 == '[['", true),
            ("'{}-{x}'.format(arch, x=extras[0]) == 'x86_64-a'", true),
        ] {
            assert_eq!(conditions().evaluate(expression).unwrap(), expected, "{expression}");
        }
    }

    #[test]
    fn an_unknown_option_is_never_just_false() {
        for expression in
            ["debgu", "debgu == 1", "not debgu", "debgu in ['a']", "'a' in debgu", "debgu != 'x'"]
        {
            let error = conditions().evaluate(expression).unwrap_err();
            assert_eq!(error.hint.as_deref(), Some("Did you mean 'debug'?"), "{expression}");
        }
    }

    #[test]
    fn costly_expressions_are_stopped() {
        for expression in [
            "'x' * 99999999",
            "('x' | indent(9999, true)).replace(' ', 'x' | indent(9999, true))",
            "'%99999999999s' | format(1)",
            "'{:99999999999}'.format(1)",
            "'{0}{0}{0}{0}'.format('x' | indent(2000000, true))",
            "'a' | indent(99999999999, true)",
            "[1] | batch(99999999999, 0) | list",
            "[1] | slice(99999999999) | list",
        ] {
            let error = conditions().evaluate(expression).expect_err(expression);
            assert!(error.message.ends_with("more than 100000 steps"), "{error}");
        }
        for repetition in
            ["extras * 9999999 ~ 1", "[[[1] * 999] * 999] * 999 ~ ''", "'\\'' ~ 999 * (999 * ('x' * 999,),)"]
        {
            assert!(conditions().evaluate(repetition).unwrap_err().message.contains("'*' together"));
        }
        assert!(conditions().evaluate(&"not ".repeat(2000)).unwrap_err().message.contains("4096 bytes"));
    }

    #[test]
    fn a_pattern_that_upsets_the_engine_is_an_error() {
        assert!(
            conditions().evaluate("'{{{k[é{{{{éé'.format()").unwrap_err().is(LoadReason::ExpressionFailed)
        );
    }

    #[test]
    fn damaged_expressions_have_one_answer() {
        let samples = [
            "debug == True and not (arch != 'arm' or 1 + 2 * 3 ** 4 // 5 % 6 > -7.5)",
            "arch[1:-1] ~ 'x' in ('i686', \"x86_64\") if extras else {'a': [1]}.a",
            "extras | map('upper') | join(',') | replace('A', 'b') | length is even",
            "arch.startswith(('x', 'y')) and '{:>4}'.format(arch.split('_')[0]) != '%5.2f' | format(1)",
        ];
        bstd_mutation::check_texts(&samples, 5000, |expression| {
            let conditions = conditions();
            let [first, again] = [(); 2].map(|()| conditions.evaluate(expression));
            assert!(first.as_ref().err().is_none_or(|error| error.is(LoadReason::ExpressionFailed)));
            assert_eq!(first.ok(), again.ok());
        });
    }

    #[test]
    fn nested_conditionals_and_assertions() {
        let mut node =
            parse_str("f", "l:\n- a: 1\n  (?):\n  - debug:\n      (?):\n      - arch: {a: 2}\n").unwrap();
        conditions().apply(&mut node).unwrap();
        assert_eq!(node.to_json(), json!({"l": [{"a": "2"}]}));

        let mut node = parse_str("f", "(?):\n- debug:\n    (!): no debug\n").unwrap();
        assert_eq!(conditions().apply(&mut node).unwrap_err().message, "f [line 3 column 9]: no debug");
    }
}
