package place

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
)

// The starts of the pins, each of which a name follows.
const (
	headerPin  = "header:"
	queryPin   = "query:"
	fieldPin   = "field:"
	pathPin    = "path:"
	messagePin = "message:"
	// issuePin names an operation, and lets the placeholder stand nowhere.
	issuePin = "issue:"
)

const maxPinnedNameSize = 128

// MaxPlacements is how many a secret may have.
const MaxPlacements = 64

// Choices lists the placements for a message.
const Choices = "template, argument, header, url, body, credential, header:NAME, query:NAME, field:NAME, path:/START, message:NAME and issue:OPERATION"

// Read takes a placement as a person typed it. The case of a pin's name stays.
func Read(text string) client.Placement {
	kind, name, pinned := strings.Cut(strings.TrimSpace(text), ":")
	if kind = strings.ToLower(kind); pinned {
		kind += ":"
	}
	return client.Placement(kind + name)
}

// Check says what is wrong with a placement. It does not quote it.
func Check(placement client.Placement) error {
	if slices.Contains(client.Placements(), placement) {
		return nil
	}
	kind, name, pinned := strings.Cut(string(placement), ":")
	marks := "-_.[]$:@"
	switch kind += ":"; {
	case !pinned || !slices.Contains([]string{headerPin, queryPin, fieldPin, pathPin, messagePin, issuePin}, kind):
		return errors.New("a placement is one of " + Choices)
	case kind == headerPin && steersConnection(name):
		return errors.New("a header that steers the connection, such as Host or Proxy-Authorization, is never filled; name one that reaches the service")
	case kind == headerPin:
		marks = "-_."
	case kind == pathPin && !strings.HasPrefix(name, "/"):
		return errors.New("path:/START takes the start of a URL's path, up to where the credential stands, as in path:/bot")
	case kind == pathPin:
		marks = "-_./"
	}
	if len(name) > maxPinnedNameSize || !madeOf(name, marks) {
		return fmt.Errorf("%sNAME takes one exact name, of 1 to %d letters, digits and any of %s", kind, maxPinnedNameSize, marks)
	}
	return nil
}

// Named is the place that a checked placement names. For credential, that is the Authorization header.
func Named(placement client.Placement) Place {
	switch kind, name, _ := strings.Cut(string(placement), ":"); {
	case placement == client.PlacementCredential:
		return Header("Authorization", true)
	case name == "":
		return Place{Part: placement}
	case kind+":" == headerPin:
		return Header(name, true)
	case kind+":" == messagePin, kind+":" == issuePin:
		return Place{Pin: placement}
	case kind+":" == queryPin, kind+":" == pathPin:
		return Place{Part: client.PlacementURL, Pin: placement}
	}
	return Place{Part: client.PlacementBody, Pin: placement}
}

// IsPin reports whether a placement names one header, parameter, field or piece of a path.
func IsPin(placement client.Placement) bool { return strings.Contains(string(placement), ":") }

// IsFieldPin reports whether a placement names one field of a body.
func IsFieldPin(placement client.Placement) bool {
	return strings.HasPrefix(string(placement), fieldPin)
}

// IsMessagePin reports whether a placement names one field of a WebSocket's first message.
func IsMessagePin(placement client.Placement) bool {
	return strings.HasPrefix(string(placement), messagePin)
}

// AllowsIssue reports whether placements let an agent keep the credential that an operation gives out.
func AllowsIssue(placements []client.Placement, operation string) bool {
	return slices.ContainsFunc(placements, func(p client.Placement) bool { return strings.EqualFold(string(p), issuePin+operation) })
}

// IsLoose reports whether a placement lets an agent have a value stored or sent on as text.
func IsLoose(placement client.Placement) bool {
	return !IsPin(placement) && !slices.Contains(client.TightPlacements(), placement)
}

var credentialName = regexp.MustCompile(`(?i)(key|token|auth|authorization|secret|password|credentials?)$`)

// MayAdvise reports whether an operator may be told to allow a place that an agent
// tried. The agent could have picked one that a service stores or shows, such as field:text.
func MayAdvise(placement client.Placement) bool {
	kind, name, _ := strings.Cut(string(placement), ":")
	return placement == client.PlacementCredential || (kind != "path" && credentialName.MatchString(name) && !isShown(name))
}

// Loose is those of a secret's placements that make it loose.
func Loose(placements []client.Placement) []client.Placement {
	return slices.DeleteFunc(slices.Clone(placements), func(p client.Placement) bool { return !IsLoose(p) })
}

// Tightened is a secret's placements with credential in the place of the loose ones.
func Tightened(placements []client.Placement) []client.Placement {
	tight := slices.DeleteFunc(slices.Clone(placements), IsLoose)
	if !slices.Contains(tight, client.PlacementCredential) {
		tight = append(tight, client.PlacementCredential)
	}
	return tight
}

// Join lists placements.
func Join(placements []client.Placement, separator string) string {
	names := make([]string, len(placements))
	for i, placement := range placements {
		names[i] = string(placement)
	}
	return strings.Join(names, separator)
}
