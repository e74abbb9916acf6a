//! The Jinja environment that evaluates conditions, and the limits on what one may cost.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use bstd_base::{Error, LoadReason, Result};
use minijinja::{Environment, ErrorKind, State, UndefinedBehavior, Value};

/// The longest condition, in bytes. Jinja recurses once for each operator.
const MAX_LENGTH: usize = 4096;
/// The fuel for one condition. A step is an instruction, or making or scanning [`BYTES_PER_STEP`] of data.
pub(crate) const MAX_STEPS: u64 = 100_000;
const BYTES_PER_STEP: usize = 64;

pub(crate) static JINJA: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut jinja = Environment::new();
    jinja.set_undefined_behavior(UndefinedBehavior::Strict);
    jinja.set_unknown_method_callback(python_method);
    jinja.set_fuel(Some(MAX_STEPS));
    for global in jinja.globals().map(|(name, _)| name.to_owned()).collect::<Vec<_>>() {
        jinja.remove_global(&global);
    }
    jinja
});

/// Renders a template, and turns a panic into an error: minijinja panics on a few malformed `format`
/// patterns.
pub(crate) fn render(template: &str, context: &Value) -> Result<String, minijinja::Error> {
    catch_unwind(AssertUnwindSafe(|| JINJA.render_str(template, context.clone())))
        .unwrap_or_else(|_| Err(ErrorKind::InvalidOperation.into()))
}

/// Refuses an expression whose cost the count of steps would miss. `lists` names the variables that are
/// lists.
pub(crate) fn check<'a>(expression: &str, mut lists: impl Iterator<Item = &'a str>) -> Result<()> {
    let refuse = |message: &str| Err(Error::load(LoadReason::ExpressionFailed, message));
    if expression.len() > MAX_LENGTH {
        return refuse(&format!("A condition may be at most {MAX_LENGTH} bytes long"));
    }
    // A repeated list shares its items, so it takes few steps to make and any number to print or compare.
    let code = without_strings(expression);
    let has_word = |name| code.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name);
    if code.contains('*') && (code.contains(['[', '{', ',', '|', '.']) || lists.any(has_word)) {
        return refuse("A condition cannot use '*' together with lists, filters or methods");
    }
    Ok(())
}

fn without_strings(expression: &str) -> String {
    let (mut code, mut quote) = (String::new(), None);
    let mut characters = expression.chars();
    while let Some(character) = characters.next() {
        match (quote, character) {
            (None, '\'' | '"') => quote = Some(character),
            (None, _) => code.push(character),
            (Some(_), '\\') => drop(characters.next()),
            (Some(_), _) => quote = quote.filter(|quote| *quote != character),
        }
    }
    code
}

/// Calls a Python method such as `startswith`. `format` is charged fuel first, because it is the only one
/// that would allocate its result before paying for it.
fn python_method(
    state: &mut State,
    value: &Value,
    method: &str,
    arguments: &[Value],
) -> Result<Value, minijinja::Error> {
    if let (Some(pattern), "format") = (value.as_str(), method) {
        let longest = arguments.iter().map(|argument| argument.to_string().len()).max().unwrap_or(0);
        for field in pattern.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0)) {
            let widths = field.split(|c: char| !c.is_ascii_digit()).filter_map(|digits| digits.parse().ok());
            state.consume_fuel((widths.fold(longest, usize::max) / BYTES_PER_STEP) as u64)?;
        }
    }
    minijinja_contrib::pycompat::unknown_method_callback(state, value, method, arguments)
}
