package zoocfg

import "strings"

// ProcessorSettings returns NAME.KEY and VALUE for each processor.NAME.KEY=VALUE.
func (c *Config) ProcessorSettings() map[string]string {
	settings := map[string]string{}
	for _, key := range c.givenByRow(newTable(c))["processor.*"] {
		settings[strings.TrimPrefix(key, "processor.")] = c.given[key].value
	}
	return settings
}
