package issued

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// Operations are those of a request that give out a credential with no stand-in. Such a
// credential is for use outside the proxy, as a registry's password or a signature is.
type Operations struct {
	Names []string
	// Doubt is set if the request only could call them, and says why that is not known.
	Doubt string
}

// awsService has the operations of one service.
type awsService struct {
	operations []string
	// temporary give out keys that the proxy does swap.
	temporary []string
	// inForm is set if a request's body names its operation.
	inForm bool
}

// awsServices goes by the name in the signature, since AWS refuses one for another service.
var awsServices = map[string]awsService{
	"iam": {inForm: true, operations: []string{"CreateAccessKey", "CreateServiceSpecificCredential", "ResetServiceSpecificCredential"}},
	"sts": {inForm: true, operations: []string{"GetWebIdentityToken"}, temporary: []string{
		"AssumeRole", "AssumeRoleWithSAML", "AssumeRoleWithWebIdentity", "AssumeRoot", "GetDelegatedAccessToken", "GetFederationToken", "GetSessionToken",
	}},
	"ecr":                 {operations: []string{"GetAuthorizationToken"}},
	"ecr-public":          {operations: []string{"GetAuthorizationToken"}},
	"codeartifact":        {operations: []string{"GetAuthorizationToken"}},
	"lightsail":           {operations: []string{"CreateBucketAccessKey"}},
	"redshift":            {inForm: true, operations: []string{"GetClusterCredentials", "GetClusterCredentialsWithIAM"}},
	"redshift-serverless": {operations: []string{"GetCredentials"}},
}

// HasAWSOperations is false for nearly all services, such as S3.
func HasAWSOperations(service string) bool {
	return len(awsServices[strings.ToLower(service)].operations) > 0
}

// AWSNeedsBody reports whether AWSOperations reads the body of a request to a service.
func AWSNeedsBody(service string) bool { return awsServices[strings.ToLower(service)].inForm }

// AWSOperations leaves out those that give out temporary keys if the caller swapsKeys.
func (r Request) AWSOperations(service string, swapsKeys bool) Operations {
	known, ok := awsServices[strings.ToLower(service)]
	if !ok {
		return Operations{}
	}
	candidates := slices.Clone(known.operations)
	if !swapsKeys {
		candidates = append(candidates, known.temporary...)
	}
	names := slices.Concat(r.Header["X-Amz-Target"], segmentsOf(r.URL.Path), actionsIn(r.URL.RawQuery))
	if known.inForm && (r.Unread || len(r.Body) > 0) {
		if !r.isPlainForm() {
			return Operations{Names: candidates, Doubt: "its body is too long, is compressed, or is no form in UTF-8"}
		}
		names = append(names, actionsIn(string(r.Body))...)
	}
	return Operations{Names: slices.DeleteFunc(candidates, func(operation string) bool {
		// A target starts with its service, and a path leaves the verb out, as /v1/authorization-token does.
		ending := strings.TrimPrefix(fold(operation), "get")
		return !slices.ContainsFunc(names, func(name string) bool { return strings.HasSuffix(fold(name), ending) })
	})}
}

// isPlainForm takes a body of no type for a form, as servers that imitate AWS do.
func (r Request) isPlainForm() bool {
	if r.Header["Content-Type"] == nil {
		r.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Content-Encoding": r.Header["Content-Encoding"]}
	}
	return r.isForm() && r.readBody(members{})
}

func actionsIn(form string) (actions []string) {
	for name, value := range pairsOf(form) {
		if name = fold(unescape(name)); name == "action" || name == "operation" {
			actions = append(actions, unescape(value))
		}
	}
	return actions
}

var iamHost = regexp.MustCompile(`(^|-)iam(credentials)?[.-]`)

// GoogleOperations knows those of Google's IAM, in REST and gRPC.
func (r Request) GoogleOperations(host string) Operations {
	const signJWT, signBlob, createKey = "signJwt", "signBlob", "createServiceAccountKey"
	host = strings.ToLower(host)
	atIAM := strings.Contains(host, "iam") && iamHost.MatchString(host)
	// At Google's other services, such a path names a file or a document.
	if !atIAM && strings.HasSuffix(host, ".googleapis.com") && !strings.HasPrefix(host, "www.") {
		return Operations{}
	}
	segments := segmentsOf(r.URL.Path)
	if slices.Contains(segments, "batch") && (atIAM || slices.Contains(segments, "iam") || slices.Contains(segments, "iamcredentials")) {
		return Operations{Names: []string{signJWT, signBlob, createKey}, Doubt: "the requests in a batch are not read"}
	}
	for _, operation := range []string{signJWT, signBlob, createKey} {
		if callsIAM(segments, fold(operation)) {
			return Operations{Names: []string{operation}}
		}
	}
	// A key that the agent uploads serves it as well as one that Google makes.
	if callsIAM(segments, "keysupload") || callsIAM(segments, "uploadserviceaccountkey") || r.postsKey(segments) {
		return Operations{Names: []string{createKey}}
	}
	return Operations{}
}

// callsIAM reports whether a path is about a service account, and has a segment with the ending.
func callsIAM(segments []string, ending string) bool {
	return slices.ContainsFunc(segments, func(s string) bool { return s == "serviceaccounts" || strings.HasPrefix(s, "googleiam") }) &&
		slices.ContainsFunc(segments, func(s string) bool { return strings.HasSuffix(s, ending) })
}

// postsKey leaves out the requests that only list, delete, disable or enable keys.
func (r Request) postsKey(segments []string) bool {
	if !slices.Contains(segments, "serviceaccounts") || !slices.Contains(segments, "keys") {
		return false
	}
	last := segments[len(segments)-1]
	return r.mayPost() && !strings.HasSuffix(last, "disable") && !strings.HasSuffix(last, "enable")
}

// mayPost counts the headers and parameters by which Google takes a request for another method.
func (r Request) mayPost() bool {
	for name := range r.Header {
		if strings.Contains(fold(name), "method") {
			return true
		}
	}
	return (r.Method != http.MethodGet && r.Method != http.MethodDelete) || strings.Contains(fold(unescape(r.URL.RawQuery)), "method")
}

// impersonates reports whether a path asks Google for a service account's token.
func impersonates(segments []string) bool {
	return callsIAM(segments, "generateaccesstoken") || callsIAM(segments, "generateidtoken")
}
