package simtest

import (
	"os"
	"regexp"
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
		words[i] = shellQuote(word)
	}
	return strings.Join(words, " ")
}

var plainWord = regexp.MustCompile(`^[\w./,:+-][\w./,:+=-]*$`)

func shellQuote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

func buildSetting(key string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		if i := slices.IndexFunc(info.Settings, func(s debug.BuildSetting) bool { return s.Key == key }); i >= 0 {
			return info.Settings[i].Value
		}
	}
	return ""
}
