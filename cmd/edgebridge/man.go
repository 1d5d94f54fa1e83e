package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// newManCommand makes the manual page from the commands themselves, so the two cannot drift apart.
func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use: "man", Short: "Print the manual page", Hidden: true, Args: cobra.NoArgs,
		Run: func(command *cobra.Command, _ []string) { writeManPage(command.OutOrStdout(), command.Root()) },
	}
}

var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "\n\n", "\n.PP\n", "\n.", "\n\\&.").Replace

const manPageEnd = `.SH FILES
.TP
/etc/edgebridge/config.yaml
The configuration.
.TP
/var/lib/edgebridge
The service's spool and saved state.
.TP
/usr/share/doc/edgebridge
The full manual.
.SH ENVIRONMENT
EDGEBRIDGE_MQTT__URL overrides mqtt.url, and so on for every key.
.SH EXIT STATUS
0 on success, 1 on failure, 2 for wrong usage, 78 for a bad configuration.
`

func writeManPage(out io.Writer, root *cobra.Command) {
	fmt.Fprintf(out, ".TH EDGEBRIDGE 1 \"\" \"edgebridge %s\"\n.SH NAME\nedgebridge \\- mirror devices into MQTT\n", roff(version()))
	fmt.Fprintf(out, ".SH SYNOPSIS\n.B edgebridge\nCOMMAND [FLAGS]\n.SH DESCRIPTION\n%s\n.SH COMMANDS\n", roff(root.Long))
	for _, command := range root.Commands() {
		if !command.IsAvailableCommand() {
			continue
		}
		fmt.Fprintf(out, ".SS %s\n%s.\n", roff(command.Use), roff(command.Short))
		command.NonInheritedFlags().VisitAll(func(flag *pflag.Flag) {
			value, usage := pflag.UnquoteUsage(flag)
			fmt.Fprintf(out, ".TP\n\\fB\\-\\-%s\\fR %s\n%s\n", roff(flag.Name), roff(value), roff(usage))
		})
		if command.Example != "" {
			fmt.Fprintf(out, ".PP\n.nf\n%s\n.fi\n", roff(command.Example))
		}
	}
	fmt.Fprint(out, manPageEnd)
}
