package scenarios_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

// validator returns a function that holds a scenario's text against the schema, as an editor would.
func validator(t *testing.T) func(text string) error {
	text, err := scenarios.Schema()
	testkit.Must(t, err)
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	testkit.Must(t, err)
	compiler := jsonschema.NewCompiler()
	testkit.Must(t, compiler.AddResource("schema.json", document))
	schema, err := compiler.Compile("schema.json")
	testkit.Must(t, err)
	return func(text string) error {
		converted, err := yaml.YAMLToJSON([]byte(text))
		testkit.Must(t, err)
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(converted))
		testkit.Must(t, err)
		return schema.Validate(value)
	}
}

func TestSchemaAllowsTheBuiltInAndDrawnScenarios(t *testing.T) {
	validate := validator(t)
	for _, name := range scenarios.Builtin() {
		s, err := scenarios.Load(name)
		testkit.Must(t, err)
		texts := map[string]bool{}
		for seed := range uint64(20) {
			if texts[s.Trial(seed, 0).YAML] = true; name != "swarm" {
				break
			}
		}
		for text := range texts {
			if err := validate(text); err != nil {
				t.Errorf("%s: %v\n%s", name, err, text)
			}
		}
	}
}

func TestSchemaAndParserJudgeAlike(t *testing.T) {
	validate := validator(t)
	edit := func(from, to string) string { return strings.Replace(small, from, to, 1) }
	for text, valid := range map[string]bool{
		small: true, edit("5s", "1m2.5 s"): true, edit("[{kind: rows}]", "{kind: rows, think: 0}"): true,
		edit("rows}", "rows, rows: 1_000, think: 0 .. 1s}"): true, small + "bucket:": true,
		"duration: 5s\nswarm: {workloads: rows, faults: [kill]}": true,

		"duration: 5s": false, edit("duration", "durration"): false, edit("5s", "5"): false, edit("5s", "1s..2s"): false,
		edit("replicas: 1", "replicas: 2"): false, edit("servers: 1", "servers: 1001"): false, edit("rows}", "row}"): false,
		edit("lease: 4s", "block_size: 4096"): false, edit("{kind: rows}", ""): false, edit("kind: rows", "clients: 1"): false,
		small + "swarm: {workloads: rows, faults: kill}": false, small + "faults: {random: {at: 1s, kind: reset, target: all}}": false,
	} {
		if _, err := load(t, text); (err == nil) != valid {
			t.Errorf("the parser gives %v for %s", err, text)
		}
		if err := validate(text); (err == nil) != valid {
			t.Errorf("the schema gives %v for %s", err, text)
		}
	}
}

// A shape is the part of JSON Schema that schema.json uses.
type shape struct {
	Ref              string `json:"$ref"`
	AllOf, AnyOf     []shape
	Properties       map[string]shape
	Definitions      map[string]shape
	Enum, Examples   []string
	Minimum, Maximum *int
	MaxItems         int
}

// backdrops has, for a mapping under each key, what makes every key of that mapping apply.
var backdrops = map[string]map[string]string{
	"":          {"duration": "9s", "cluster": "{}", "workloads": "{kind: rows}"},
	"workloads": {"kind": "versions", "idle": "1s"},
	"scripted":  {"at": "1s", "kind": "[clock-jump, delay, bandwidth, disk-error, truncation]", "target": "tablet", "for": "1s"},
	"random":    {"every": "1s", "kind": "[clock-jump, delay, bandwidth, disk-error, truncation]", "target": "tablet", "for": "1s"},
	"swarm":     {"workloads": "rows", "faults": "kill"},
}

// The parser's complaints tell all that it takes in each place, which must be what the schema has.
func TestSchemaHasTheParsersKeysChoicesAndBounds(t *testing.T) {
	text, err := scenarios.Schema()
	testkit.Must(t, err)
	var root shape
	testkit.Must(t, json.Unmarshal(text, &root))
	const wrong = "zzzzzzzzzzzzzzzz"
	places := 0
	var walk func(s shape, key string, file func(value string) string)
	walk = func(s shape, key string, file func(string) string) {
		complains := func(value, want string) (rest string) {
			_, err := load(t, file(value))
			_, rest, found := strings.Cut(fmt.Sprint(err), want)
			if places++; !found {
				t.Errorf("%s: got %v, want %q", file(value), err, want)
			}
			return rest
		}
		offers := func(value string, want []string) {
			got := strings.Split(complains(value, "the choices are "), ", ")
			if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
				t.Errorf("%s: the parser has %q, and the schema %q", key, got, want)
			}
		}
		switch name := strings.TrimPrefix(s.Ref, "#/definitions/"); {
		case name == "count":
			complains(wrong, "must be a whole number from")
		case name == "size":
			complains(wrong, "with a unit (B,")
		case name == "duration":
			complains("2s..1s", "must be a duration")
		case name == "span":
			complains("2s..1s", "runs backwards")
		case name != "":
			walk(root.Definitions[name], key, file)
		case s.Maximum != nil:
			complains(wrong, fmt.Sprintf("from %d to %d,", *s.Minimum, *s.Maximum))
		case s.MaxItems > 0:
			complains("[]", fmt.Sprint("not 1 to ", s.MaxItems))
		case s.Enum != nil:
			offers(wrong, s.Enum)
		case s.Properties != nil:
			offers("{"+wrong+": 1}", slices.Collect(maps.Keys(s.Properties)))
			for child, property := range s.Properties {
				walk(property, child, func(value string) string { return file(mappingWith(backdrops[key], child, value)) })
			}
		default:
			for _, example := range s.Examples {
				_, err := load(t, file(example))
				testkit.Must(t, err)
			}
			for _, part := range slices.Concat(s.AllOf, s.AnyOf) {
				walk(part, key, file)
			}
		}
	}
	if walk(root, "", func(value string) string { return value }); places < 150 {
		t.Errorf("only %d places were compared", places)
	}
}

func mappingWith(others map[string]string, key, value string) string {
	pairs := []string{key + ": " + value}
	for other, value := range others {
		if other != key {
			pairs = append(pairs, other+": "+value)
		}
	}
	return "{" + strings.Join(pairs, ", ") + "}"
}
