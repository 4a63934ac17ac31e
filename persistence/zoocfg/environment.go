package zoocfg

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// imageVariable is a variable of the official Docker image that stands for a key.
type imageVariable struct{ name, key, initial string }

var imageVariables = []imageVariable{
	{"ZOO_DATA_DIR", "dataDir", "/data"},
	{"ZOO_DATA_LOG_DIR", "dataLogDir", "/datalog"},
	{"ZOO_TICK_TIME", "tickTime", "2000"},
	{"ZOO_INIT_LIMIT", "initLimit", "5"},
	{"ZOO_SYNC_LIMIT", "syncLimit", "2"},
	{"ZOO_AUTOPURGE_SNAPRETAINCOUNT", "autopurge.snapRetainCount", ""},
	{"ZOO_AUTOPURGE_PURGEINTERVAL", "autopurge.purgeInterval", ""},
	{"ZOO_MAX_CLIENT_CNXNS", "maxClientCnxns", ""},
	{"ZOO_STANDALONE_ENABLED", "standaloneEnabled", ""},
	{"ZOO_ADMINSERVER_ENABLED", "admin.enableServer", ""},
	{"ZOO_4LW_COMMANDS_WHITELIST", "4lw.commands.whitelist", ""},
	// These two hold whole lines, with blanks between.
	{"ZOO_SERVERS", "", "server.1=localhost:2888:3888;2181"},
	{"ZOO_CFG_EXTRA", "", ""},
}

const (
	myIDVariable    = "ZOO_MY_ID"
	confDirVariable = "ZOO_CONF_DIR"
)

// environment is a process's variables. An empty one counts as unset.
type environment map[string]string

func newEnvironment(pairs []string) environment {
	env := environment{}
	for _, pair := range pairs {
		if name, value, _ := strings.Cut(pair, "="); strings.TrimSpace(value) != "" {
			env[name] = strings.TrimSpace(value)
		}
	}
	return env
}

// IsVariable reports whether Load looks at the variable that NAME=value sets.
func IsVariable(pair string) bool {
	name, _, _ := strings.Cut(pair, "=")
	return strings.HasPrefix(name, "ZOO_") || name == scriptDirVariable || slices.Contains(flagVariables, name)
}

func isImageVariable(name string) bool {
	return slices.ContainsFunc(imageVariables, func(v imageVariable) bool { return v.name == name })
}

// isImage reports whether the variables configure a server as the image's do.
func (env environment) isImage() bool {
	return env[myIDVariable]+env[confDirVariable] != "" || slices.ContainsFunc(slices.Collect(maps.Keys(env)), isImageVariable)
}

// imageFile returns the zoo.cfg that the image would use as it is, or "".
func (env environment) imageFile() string {
	file := filepath.Join(cmp.Or(env[confDirVariable], "/conf"), "zoo.cfg")
	if _, err := os.Stat(file); os.IsNotExist(err) {
		return ""
	}
	return file
}

// imageEntries returns the zoo.cfg that the image would write.
func (env environment) imageEntries() ([]entry, error) {
	var entries []entry
	for _, v := range imageVariables {
		value, origin := env[v.name], v.name
		if value == "" {
			value, origin = v.initial, "default of "+v.name
		}
		if v.key != "" {
			if value != "" {
				entries = append(entries, entry{key: v.key, value: value, origin: origin})
			}
			continue
		}
		lines, err := parseProperties(origin, strings.Fields(value))
		if err != nil {
			return nil, err
		}
		entries = append(entries, lines...)
	}
	return entries, nil
}

// checkVariables speaks of the ZOO_ variables that will not be followed.
func (l *loader) checkVariables() error {
	for _, name := range slices.Sorted(maps.Keys(l.env)) {
		switch {
		case !strings.HasPrefix(name, "ZOO_") || name == myIDVariable || name == confDirVariable || name == noCreateVariable:
		case isImageVariable(name):
			if l.config.File != "" {
				l.warn(fmt.Errorf("%s has no effect, since %s is read instead", name, l.config.File))
			}
		case l.config.File == "" && turnsSecurityOn(name, l.env[name]):
			// Another image would have written it into the zoo.cfg that is missing here.
			return fmt.Errorf("%s is not a variable of the official image, and turns security on; unset it, and put the settings in ZOO_CFG_EXTRA", printable(name))
		default:
			l.warn(fmt.Errorf("%s has no effect", printable(name)))
		}
	}
	return nil
}

var switchName = regexp.MustCompile(`ENABLE|REQUIRE|ENFORCE`)

// turnsSecurityOn recognises the likes of Bitnami's ZOO_ENABLE_AUTH=yes. The
// passwords and stores that go with such a switch mean nothing without it.
func turnsSecurityOn(name, value string) bool {
	isOff := slices.Contains([]string{"no", "false", "0", "off", "none"}, strings.ToLower(unquote(value)))
	return looksLikeSecurity.MatchString(name) && switchName.MatchString(name) && !isOff
}
