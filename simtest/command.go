package simtest

import (
	"github.com/kilnsim/kiln/internal/spell"

	"os"
	"runtime/debug"
	"slices"
	"strings"
)

// command returns the shell command that replays a file, from any directory.
func command(test, file string) string {
	words := []string{"go", "test", "-C", packageDir}
	if buildSetting("-race") == "true" {
		words = append(words, "-race")
	}
	tags := slices.DeleteFunc(strings.Split(buildSetting("-tags"), ","), func(tag string) bool { return tag == "kilnsim" })
	if len(tags) > 0 {
		words = append(words, "-tags="+strings.Join(tags, ","))
	}
	words = append(words, "-v", "-run", runPattern(test), "-kiln.replay="+file)
	if own := ownArgs(os.Args[1:]); len(own) > 0 {
		words = append(append(words, "-args"), own...)
	}
	for i, word := range words {
		words[i] = spell.Argument(word)
	}
	return strings.Join(words, " ")
}

func buildSetting(key string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		if i := slices.IndexFunc(info.Settings, func(s debug.BuildSetting) bool { return s.Key == key }); i >= 0 {
			return info.Settings[i].Value
		}
	}
	return ""
}
