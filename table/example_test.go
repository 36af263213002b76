package table_test

import (
	"fmt"
	"time"

	"github.com/kilnsim/kiln/table"
)

func ExampleRange() {
	r := table.Range{Start: "b", End: "d"}
	fmt.Println(r.Contains("b"), r.Contains("czz"), r.Contains("d"), table.Range{}.Contains("anything"))
	// Output: true true false true
}

func ExampleSchema_Validate() {
	fmt.Println(table.Schema{Families: []table.Family{{Name: "page"}, {Name: "page"}}}.Validate())
	// Output: family "page": the name "page" is listed twice
}

func ExampleWithPrefix() {
	fmt.Printf("%q %q\n", table.WithPrefix("com.\xff"), table.WithPrefix("\xff"))
	// Output: {"com.\xff" "com/"} {"\xff" ""}
}

func ExampleRetention() {
	// Keep an hour of history, but never lose a column's last version.
	rule := table.Retention{Intersection: []table.Retention{{MaxAge: time.Hour}, {MaxVersions: 1}}}
	const old, recent, now = 1, 9e9, 10e9
	fmt.Println(rule.Discards(0, old, now), rule.Discards(1, old, now), rule.Discards(1, recent, now))
	// Output: false true false
}
