//! The `editor.*` methods.

use serde_json::{Value, json};

use crate::harness::{Project, assert_contains};

const PROJECT: &str = "
    //- project.conf
    name: test
    min-version: 2.0
    (@): include/project.yml
    options:
      debug: {type: bool, description: Keep symbols, default: false, variable: debugging}
      flavor: {type: enum, description: Taste, values: [sweet, sour], default: sweet}
    elements:
      manual:
        config:
          build-commands: [make]
    //- include/project.yml
    variables:
      greeting: hello %{prefix}
    //- include/common.yml
    variables:
      shared: common
    environment-nocache: [JOBS]
    //- lib.bst
    kind: manual
    description: A library
    //- app.bst
    kind: manual
    (@): include/common.yml
    depends:
    - lib.bst
    - sub.bst:inner.bst
    environment:
      A: '%{greeting}'
    //- sub.bst
    kind: junction
    sources: [{kind: local, path: sub}]
    //- sub/project.conf
    name: sub
    min-version: 2.0
    //- sub/inner.bst
    kind: stack
    //- sub/far.yml
    variables:
      far: away
";

/// Asks about `file` with the unsaved `text`, in which `^` marks the cursor.
fn ask(project: &Project, method: &str, file: &str, text: &str) -> Value {
    let before = text.split('^').next().unwrap().trim_start_matches('\u{feff}');
    let path = project.path(file);
    let mut params = json!({
        "invocation": { "working_directory": project.root() },
        "buffers": { path.to_str().unwrap(): text.replace('^', "") },
        "path": path,
    });
    if text.contains('^') {
        let column = before.rsplit('\n').next().unwrap().chars().count();
        params["position"] = json!({ "line": before.matches('\n').count(), "column": column });
    }
    let response = project.rpc().call(&format!("editor.{method}"), params);
    response.get("result").unwrap_or_else(|| panic!("{response}")).clone()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().unwrap().iter()
}

/// `file:line:column`.
fn place(project: &Project, span: &Value) -> String {
    let path = std::path::Path::new(span["path"].as_str().unwrap()).strip_prefix(project.root()).unwrap();
    format!("{}:{}:{}", path.display(), span["start"]["line"], span["start"]["column"])
}

/// Expects exactly these diagnostics: the text that each covers, and a part of its severity and message.
#[track_caller]
fn check(project: &Project, file: &str, text: &str, expected: &[(&str, &str)]) -> Value {
    let found = ask(project, "check", file, text)["diagnostics"].take();
    assert_eq!(items(&found).count(), expected.len(), "{found:#}");
    for (diagnostic, (covered, part)) in items(&found).zip(expected) {
        let number = |end: &str, field: &str| diagnostic["span"][end][field].as_u64().unwrap() as usize;
        let line = text.trim_start_matches('\u{feff}').lines().nth(number("start", "line")).unwrap();
        let actual: String =
            line.chars().take(number("end", "column")).skip(number("start", "column")).collect();
        assert_eq!(actual, *covered, "{found:#}");
        let [severity, message] = ["severity", "message"].map(|field| diagnostic[field].as_str().unwrap());
        assert_contains(&format!("{severity}: {message}"), part);
    }
    found
}

#[test]
fn a_missing_include_is_one_error() {
    let project = Project::new(PROJECT);
    for include in ["(@): absent.yml", "(@):\n  - absent.yml"] {
        let text = format!("kind: manual\nvariables:\n  {include}\nenvironment:\n  A: '%{{generated}}'");
        check(&project, "lib.bst", &text, &[("absent.yml", "Could not find file")]);
    }
}

#[test]
fn the_yaml_of_other_tools_is_not_checked() {
    let project = Project::new(PROJECT);
    check(&project, "ci.yml", "a: &anchor b", &[]);
    check(&project, "include/common.yml", "a: &anchor b", &[("&anchor b", "anchors")]);
}

#[test]
fn sound_files_have_no_diagnostics() {
    let project = Project::new(PROJECT);
    for file in
        ["project.conf", "include/project.yml", "include/common.yml", "app.bst", "sub.bst", "sub/far.yml"]
    {
        check(&project, file, &project.read(file), &[]);
    }
    assert_eq!(ask(&project, "element", "new/file.bst", "")["element"], "new/file.bst");
    for file in ["project.conf", "include/common.yml", "sub/inner.bst"] {
        assert_eq!(ask(&project, "element", file, &project.read(file))["element"], Value::Null);
    }
}

#[test]
fn every_error_of_a_file_is_found() {
    let text = "kind: manual\ndescripton: x\nsorces: []\n(@): [include/common.yml]\n\
        depends:\n- lob.bst\n- lib.bst\n- {junction: sub.bst, filename: [inner.bst, outer.bst]}\n- sub.bst\n\
        (?):\n- debug or debog:\n    variables: {only: here}\n\
        sources:\n- kind: tarr\n- {kind: local, pat: sub}\n\
        environment:\n  A: '%{prefx} %{shared} %{only} %{nothing}'\n\
        sandbox: {build-uid: many}\nconfig:\n  instal-commands: []\n";
    let expected = [
        ("descripton", "Did you mean 'description'?"),
        ("sorces", "error: Unexpected key: sorces"),
        ("lob.bst", "Did you mean 'lib.bst'?"),
        ("outer.bst", "in the project of junction 'sub.bst'"),
        ("sub.bst", "Cannot depend on junction"),
        ("debog", "Did you mean 'debug'?"),
        ("tarr", "Did you mean 'tar'?"),
        ("pat", "Did you mean 'path'?"),
        ("%{prefx}", "Did you mean 'prefix'?"),
        ("%{nothing}", "undefined variable 'nothing'"),
        ("many", "expected type 'int'"),
        ("instal-commands", "Did you mean 'install-commands'?"),
    ];
    let project = Project::new(PROJECT);
    check(&project, "new.bst", text, &expected);
    check(
        &project,
        "new.bst",
        "kind: manul\ndepends: [no.bst]\n",
        &[("manul", "'manual'"), ("no.bst", "no.bst")],
    );
    check(&project, "new.bst", "kind: manual\na: b: c\n", &[(": c", "Malformed YAML")]);
    check(
        &project,
        "lib.bst",
        "kind: stack\ndepends: [app.bst]\n",
        &[("app.bst", "lib.bst -> app.bst -> lib.bst")],
    );
}

#[test]
fn what_the_options_rule_out_gets_warnings() {
    let text = "kind: manual\n(?):\n- debug and flavr.startswith('s'):\n    depends: [lib.bst, no.bst]\n";
    let expected = [("flavr", "warning: 'flavr' is not an option"), ("no.bst", "warning: Could not find")];
    check(&Project::new(PROJECT), "new.bst", text, &expected);
}

#[test]
fn a_link_needs_its_target() {
    let project = Project::new(PROJECT);
    check(&project, "new.bst", "kind: link\nconfig: {target: sub.bst}\n", &[]);
    check(&project, "new.bst", "kind: link\nconfig: {target: lob.bst}\n", &[("lob.bst", "'lib.bst'")]);
}

#[test]
fn python_plugins_check_unsaved_text_without_keeping_it() {
    let project = Project::new(
        "
        //- project.conf
        name: test
        min-version: 2.0
        plugins: [{origin: local, path: plugins, sources: [note]}]
        //- plugins/note.py
        from buildstream import Source
        class Note(Source):
            BST_MIN_VERSION = '2.0'
            def configure(self, node):
                node.validate_keys(['text'])
                self.text = node.get_str('text')
            def preflight(self): pass
            def load_ref(self, node): pass
            def get_ref(self): return self.text
            def get_unique_key(self): return self.text
        def setup(): return Note
        //- app.bst
        kind: import
        sources: [{kind: note, text: from-disk}]
        ",
    );
    let key = project.show("app.bst", "full-key");
    let text = "kind: import\nsources: [{kind: note, text: from-buffer, a: 1, b: 2}]\n";
    check(&project, "app.bst", text, &[("a", "Unexpected key"), ("b", "Unexpected key")]);
    assert_eq!(project.show("app.bst", "full-key"), key);
    let records = std::fs::read_dir(project.path("../cache/buildstream/bstd/plugins")).unwrap();
    let kept: String = records.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    assert!(kept.contains("from-disk") && !kept.contains("from-buffer"), "{kept}");
}

#[test]
fn configuration_and_includes_are_checked() {
    let project = Project::new(PROJECT);
    let conf = project.read("project.conf") + "alases: {}\nref-storage: aside\nvariables: {a: '%{b}'}\n";
    let expected = [("alases", "'aliases'"), ("aside", "should be one of"), ("%{b}", "undefined")];
    check(&project, "project.conf", &conf, &expected);
    let expected = [("%{b}", "undefined"), ("confg", "'config'")];
    check(&project, "include/common.yml", "variables: {a: '%{b}'}\nconfg: {}\n", &expected);
}

#[test]
fn errors_in_other_files_are_shown_where_they_are_reached() {
    let project = Project::new(PROJECT);
    project.write(
        "//- include/common.yml\n(@): deep.yml\n//- deep.yml\n\nbad: 1\n//- lib.bst\nkind: manual\nworse: 1",
    );
    let expected = [("include/common.yml", "Unexpected key: bad"), ("lib.bst", "Unexpected key: worse")];
    let found = check(&project, "app.bst", &project.read("app.bst"), &expected);
    assert_eq!(place(&project, &found[0]["related"]), "deep.yml:1:5");
    assert_eq!(place(&project, &found[1]["related"]), "lib.bst:1:7");
}

#[test]
fn a_list_that_replaces_an_inherited_one_gets_a_hint() {
    let project = Project::new(PROJECT);
    let text = "kind: manual\n(@): include/common.yml\nenvironment-nocache: [A]\n\
        config:\n  build-commands:\n  - ninja\n  install-commands: [cp]\n";
    let expected =
        [("environment-nocache", "include/common.yml"), ("build-commands", "hint: This list replaces")];
    let found = check(&project, "new.bst", text, &expected);
    assert_eq!(place(&project, &found[1]["related"]), "project.conf:9:6");
    check(&project, "new.bst", "kind: manual\nconfig:\n  build-commands:\n    (=): [ninja]\n", &[]);
}

#[test]
fn positions_count_characters() {
    let text = "\u{feff}kinds: x\r\nkind: manual\r\ndescription: 'a\u{2028} b'\r\nenvironment: {É: '😀 %{nó} %{no}'}\r\n";
    check(&Project::new(PROJECT), "new.bst", text, &[("kinds", "Unexpected"), ("%{no}", "undefined")]);
}

#[test]
fn an_unfetched_junction_is_a_warning_and_no_download() {
    let project = Project::new(PROJECT);
    let server = crate::harness::HttpServer::serve(project.root());
    let source = format!("{{kind: tar, url: '{}', ref: {}}}", server.url("far.tar"), "a".repeat(64));
    project.write(&format!("//- far.bst\nkind: junction\nsources: [{source}]"));
    let text = "kind: manual\n(@): far.bst:a.yml\ndepends: [far.bst:a.bst]\nvariables: {a: '%{theirs}'}\n";
    let warning = "warning: Junction 'far.bst' is not fetched";
    check(&project, "new.bst", text, &[("far.bst:a.yml", warning), ("far.bst:a.bst", warning)]);
    assert_eq!(ask(&project, "hover", "new.bst", "depends: [^far.bst:a.bst]")["span"]["start"]["column"], 10);
    assert!(server.requests().is_empty());
}

#[test]
fn unsaved_text_reaches_no_command() {
    let project = Project::new(PROJECT);
    let look = || project.ok("show --format %{name}%{full-key}%{vars} app.bst");
    let edit = || {
        for (file, from, to) in [
            ("app.bst", "greeting", "prefix"),
            ("project.conf", "make", "ninja"),
            ("include/common.yml", "common", "rare"),
            ("sub.bst", "path: sub", "path: ./sub"),
        ] {
            check(&project, file, &project.read(file).replace(from, to), &[]);
        }
        check(&project, "new.bst", "kind: stack\n", &[]);
    };
    edit();
    let cold = look();
    edit();
    assert_eq!(look(), cold);
    project.run("show new.bst").fails("load", "missing-file");
    project.ok("daemon stop");
    assert_eq!(look(), cold);
}

#[test]
fn a_build_takes_the_saved_text() {
    let project = Project::with_base(
        "
        //- app.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['touch %{install-root}/saved']}
        ",
    );
    check(&project, "app.bst", &project.read("app.bst").replace("saved", "typed"), &[]);
    assert_eq!(project.build_and_check_out("app.bst"), ["saved"]);
}

#[test]
fn definitions_are_found() {
    let project = Project::new(PROJECT);
    for (text, expected) in [
        ("depends: [l^ib.bst]", "lib.bst:0:0"),
        ("depends: ['sub.bst:in^ner.bst']", "sub/inner.bst:0:0"),
        ("depends: ['s^ub.bst:inner.bst']", "sub.bst:0:0"),
        ("build-depends:\n- filename: ^inner.bst\n  junction: sub.bst", "sub/inner.bst:0:0"),
        ("(@): sub.bst:f^ar.yml", "sub/far.yml:0:0"),
        ("(@): sub.bst:far.yml\nenvironment: {A: '%{f^ar}'}", "sub/far.yml:1:2"),
        ("config:\n  install-commands:\n  - |\n    a\n    b %{gree^ting}", "include/project.yml:1:2"),
        ("variables:\n  greeting: hi\n  b: '%{gree^ting}'", "new.bst:2:2"),
        ("variables: {a: '%{debug^ging}'}", "project.conf:4:2"),
        ("(?):\n- debug and fla^vor == 'sour': {}", "project.conf:5:2"),
    ] {
        let found = ask(&project, "definition", "new.bst", &format!("kind: manual\n{text}\n"));
        assert_eq!(
            Vec::from_iter(items(&found["spans"]).map(|it| place(&project, it))),
            [expected],
            "{text}"
        );
    }
}

#[test]
fn references_hovers_and_symbols() {
    let project = Project::new(PROJECT);
    let uses = |file, text| -> Vec<_> {
        items(&ask(&project, "references", file, text)["spans"]).map(|it| place(&project, it)).collect()
    };
    assert_eq!(uses("lib.bst", "^kind: manual"), ["app.bst:3:2"]);
    assert_eq!(uses("include/common.yml", "^"), ["app.bst:1:5"]);
    assert_eq!(
        uses("include/project.yml", "variables:\n  gr^eeting: a"),
        ["include/project.yml:1:2", "app.bst:6:6"]
    );

    let hover = |text| ask(&project, "hover", "new.bst", text)["markdown"].as_str().unwrap().to_owned();
    let variable = hover("kind: manual\nvariables: {prefix: /opt, a: '%{gr^eeting}'}");
    ["hello /opt", "include/project.yml"].iter().for_each(|part| assert_contains(&variable, part));
    let (element, key) = (hover("kind: stack\ndepends: [^lib.bst]"), project.show("lib.bst", "full-key"));
    ["manual", "A library", &key, "buildable"].iter().for_each(|part| assert_contains(&element, part));

    let params = json!({ "invocation": { "working_directory": project.root() }, "query": "EG" });
    let found = project.rpc().call("editor.symbols", params);
    assert_eq!(
        Vec::from_iter(items(&found["result"]["symbols"]).map(|it| &it["name"])),
        ["greeting", "debug"]
    );
}

#[test]
fn half_typed_text_is_completed() {
    let project = Project::new(PROJECT);
    for (text, typed, expected) in [
        ("kind: man^", "man", "manual"),
        ("kind: manual\nbuild-dep^\nvariables: {}", "build-dep", "build-depends"),
        ("kind: manual\ndepends:\n- li^", "li", "lib.bst"),
        ("kind: manual\ndepends: [lib.bst, sub.bst:i^", "sub.bst:i", "sub.bst:inner.bst"),
        ("kind: manual\ndepends:\n- filename: ^\n  junction: sub.bst", "", "inner.bst"),
        ("kind: manual\ndepends:\n- junction: sub.bst\n  filename:\n  - ^", "", "inner.bst"),
        ("kind: compose\nconfig:\n  integrate: true\n  ex^", "ex", "exclude"),
        ("kind: manual\nsources:\n- kind: ^", "", "tar"),
        ("kind: manual\nsources:\n- kind: tar\n  ba^", "ba", "base-dir"),
        ("kind: manual\nvariables:\n  own: é\n  b: \"é %{o^", "o", "own"),
        ("kind: manual\n(?):\n- debug and fl^", "fl", "flavor"),
        ("kind: manual\n(?):\n- flavor == \"s^", "s", "sour"),
        ("kind: manual\n(?):\n- debug:\n    depends:\n      (>):\n      - ^", "", "lib.bst"),
        ("kind: manual\n(@): include/c^", "include/c", "include/common.yml"),
    ] {
        let found = ask(&project, "complete", "new.bst", text);
        assert!(items(&found["completions"]).any(|it| it["text"] == expected), "{text}: {found}");
        let line = text.split('^').next().unwrap().rsplit('\n').next().unwrap();
        assert_eq!(found["start"]["column"], line.chars().count() - typed.len(), "{text}");
    }
}
