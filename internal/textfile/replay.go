package textfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// DecodeReplay reads text, from the named file, into what into points to. It must be an object
// with no unknown key, and with the required ones.
//
// Its key "format" must be the JSON value format. That is checked first, so that a file of
// another kind or a newer version is not blamed for its keys.
func DecodeReplay[T any](file, text, format string, into *T, required ...string) error {
	near := func(quoted, cause string) error { return At(file, text, strings.Index(text, quoted), cause) }
	var present map[string]json.RawMessage
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), &present)); ok {
		return At(file, text, int(syntax.Offset-1), "not a replay file: "+syntax.Error())
	} else if string(present["format"]) != format {
		return near(`"format"`, fmt.Sprintf("not a replay file of format %s, the only one that this program reads", format))
	}
	strict := json.NewDecoder(strings.NewReader(text))
	strict.DisallowUnknownFields()
	err := strict.Decode(into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		key := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
		return At(file, text, int(wrong.Offset-1), fmt.Sprintf("%s must be of type %v, not %s", key, wrong.Type, wrong.Value))
	} else if err != nil {
		key := strings.TrimPrefix(err.Error(), "json: unknown field ")
		return near(key, fmt.Sprintf("unknown key %.80s; %s", key, Suggest(strings.Trim(key, `"`), keysOf(reflect.TypeFor[T]()))))
	}
	for _, key := range required {
		if value := present[key]; value == nil || string(value) == "null" {
			return near(`"`+key+`"`, fmt.Sprintf("the key %q is missing", key))
		}
	}
	return nil
}

// keysOf lists the JSON keys of a type, at every depth.
func keysOf(t reflect.Type) (keys []string) {
	if t.Kind() == reflect.Slice || t.Kind() == reflect.Pointer {
		return keysOf(t.Elem())
	} else if t.Kind() != reflect.Struct {
		return nil
	}
	for field := range t.Fields() {
		if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" && key != "-" {
			keys = append(keys, key)
		}
		keys = append(keys, keysOf(field.Type)...)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}
