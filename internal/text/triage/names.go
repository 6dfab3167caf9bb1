package triage

import (
	"regexp"
	"strings"
)

var (
	wordBorder = regexp.MustCompile(`([a-z0-9])([A-Z])`)
	separators = regexp.MustCompile(`[^A-Z0-9]+`)
	// stage is a last word that says nothing of what a variable is.
	stage = regexp.MustCompile(`(_(LIVE|TEST|PROD|PRODUCTION|DEV|DEVELOPMENT|STAGING|SANDBOX|LOCAL|OLD|NEW|PREVIOUS|B64|BASE64|HEX|V?\d+))+$`)
)

// canonical spells a name as WORDS_IN_UPPER_CASE.
func canonical(name string) string {
	name = separators.ReplaceAllString(strings.ToUpper(wordBorder.ReplaceAllString(name, "${1}_$2")), "_")
	return stage.ReplaceAllString(strings.Trim(name, "_"), "")
}

func anyWord(words string) *regexp.Regexp  { return regexp.MustCompile(`(^|_)(` + words + `)(_|$)`) }
func lastWord(words string) *regexp.Regexp { return regexp.MustCompile(`(^|_)(` + words + `)$`) }

var (
	secretWord = anyWord(`[A-Z]*(API|ACCESS|SECRET|PRIVATE|MASTER)KEY|KEYS?|[A-Z]*TOKEN|[A-Z]*SECRETS?|[A-Z]*PASSWORD|PASS|PASSWD|PWD|PASSPHRASE|PAT|` +
		`CREDENTIALS?|CREDS|AUTH|AUTHORIZATION|BEARER|COOKIE|JWT|SALT|PEPPER|IV`)

	// plainSetting ends a name whose value is never a credential.
	plainSetting = lastWord(`PORT|HOST|HOSTNAME|ENV|ENVIRONMENT|DEBUG|VERBOSE|MODE|LEVEL|REGION|VERSION|MODELS?|PROVIDER|DRIVER|LOCALE|LANGUAGE|TIMEZONE|TZ|` +
		`TIMEOUT|INTERVAL|TTL|EXPIRY|EXPIRES(_IN)?|EXPIRATION|LIFETIME|MAX_AGE|MS|SECONDS|MINUTES|HOURS|DAYS|LIMIT|MAX|SIZE|LENGTH|COUNT|ROUNDS|RETRIES|` +
		`WORKERS|CONCURRENCY|ENABLED?|DISABLED?|DIR|FOLDER|FORMAT|ALGORITHM`)
	// likelySetting ends a name whose value may still be one, as a URL with a password is.
	likelySetting = lastWord(`URL|URI|BASEURL|BASE|ENDPOINT|DOMAIN|ORIGINS?|NAME|TITLE|USER|USERNAME|EMAIL|FROM|ADDRESS|NUMBER|IDS?|SID|ORG|ORGANIZATION|PROJECT|` +
		`BUCKET|PATH|FILE|PREFIX|ISSUER|AUDIENCE|SCOPES?|TYPE|METHOD|SAMESITE|SHA|HASH|CX`)
	idWord     = anyWord(`IDS?`)
	amountWord = anyWord(`MAX|MIN|NUM|PER|LIMIT|TIMEOUT|PORT|THRESHOLD|TEMPERATURE|RATE|DELAY|WINDOW|DURATION|POOL|THREADS|TOKENS|DEBUG|ENABLED?|DISABLED?|USE|ALLOW`)

	// bundled starts the names that a build copies into a page or an app.
	bundled    = regexp.MustCompile(`^((NEXT|NUXT|EXPO|PLASMO)_PUBLIC|PUBLIC|VITE|REACT_APP|VUE_APP|NG_APP|GATSBY|STORYBOOK|REDWOOD_ENV)_`)
	publicWord = anyWord(`PUBLISHABLE|ANON_KEY|PUBLIC_(API_)?KEY|PUB_KEY|SITE_?KEY|SENTRY_DSN`)

	// ownPurpose is what a program does with a key by itself: it signs, encrypts, or checks who calls it.
	ownPurpose = anyWord(`JWT|JWS|JWE|SESSIONS?|COOKIES?|[CX]SRF|ENCRYPT(ION)?|DECRYPT(ION)?|ENC|CIPHER|CRYPT|AES|FERNET|HMAC|HASH(ING)?|` +
		`SIGN|SIGNING|SIGNATURE|SIGNER|WEBHOOKS?|WH|ENDPOINT_SECRET|VERIFY_TOKEN|VERIFICATION_TOKEN|NEXTAUTH|VAPID|T?OTP|CRON|REVALIDAT(E|ION)|CREDS`)
	ownKind = lastWord(`SALT|PEPPER|IV|PASSPHRASE|MNEMONIC|SEED_PHRASE|PRIVATE_?KEY|SECRET_KEY_BASE|AUTH_SECRET|TOKEN_SECRET|REFRESH_SECRET|CONSUMER_SECRET|` +
		`(APP|SHARED|INTERNAL|SYNC|PREVIEW|DRAFT)_SECRET|(ADMIN|SUPERUSER|BASIC_AUTH|DASHBOARD|VNC)_PASS(WORD)?|` +
		`(RAILS|LOCKBOX)_MASTER_KEY|(DJANGO|FLASK|PAYLOAD|KEYSTONE)_SECRET(_KEY)?|(SECURE_AUTH|LOGGED_IN|NONCE)_KEY`)
	// mailedLink names the key that signs the links which a program mails to its users.
	mailedLink = lastWord(`(FORGOT|RESET|CONFIRM(ATION)?|ACTIVAT(E|ION)|INVIT(E|ATION)|UNSUBSCRIBE|EMAIL_VERIF(Y|ICATION)|VERIFY_EMAIL)` +
		`(_(EMAIL|PASSWORD|ACCOUNT|TOKEN|LINK))?_SECRET(_KEY)?|MAGIC_LINK_SECRET`)
	// ownUnlessKnown is a framework's name for its own key, unless the value shows it to be a vendor's.
	ownUnlessKnown = regexp.MustCompile(`^(APP_)?(SECRET|SECRET_?KEY|MASTER_KEY)$|^APP_KEYS?$`)
	// sentAsItIs names a credential that is sent to someone else, even if ownPurpose matches too.
	sentAsItIs = lastWord(`JWT|SESSION_(TOKEN|COOKIE|ID)|COOKIES?|SIGN_API_KEY`)

	backendLogin = regexp.MustCompile(`(^|_)(DB|DATABASE|SQL|MYSQL|MARIADB|MSSQL|POSTGRES(QL)?|PG|MONGO(DB)?|REDIS|VALKEY|SMTP|IMAP|E?MAIL(ER)?|AMQP|RABBITMQ|KAFKA|LDAP|S?FTP)` +
		`_(.*_)?(PASSWORD|PASS|PASSWD|PWD)$|(^|_)(AWS|S3|R2|MINIO|SPACES)_(.*_)?(ACCESS_KEY|SECRET|SECRET_KEY|PASSWORD)$`)
)

// OwnKey reports whether a name is that of a key which the program uses itself, to sign, encrypt or
// check who calls it. A placeholder in its place would be a key that everyone knows.
func OwnKey(name string) bool {
	return surelyOwn(canonical(name)) || ownUnlessKnown.MatchString(canonical(name))
}

func surelyOwn(name string) bool {
	if ownKind.MatchString(name) || mailedLink.MatchString(name) {
		return true
	}
	return ownPurpose.MatchString(name) && secretName(name) && !sentAsItIs.MatchString(name)
}

// Setting reports whether a name is plainly that of a setting, such as PORT.
func Setting(name string) bool { return plainSetting.MatchString(canonical(name)) }

// SecretName reports whether a variable, flag, header or parameter is named as a credential would be.
func SecretName(name string) bool { return secretName(canonical(name)) }

func secretName(name string) bool { return secretWord.MatchString(name) && !settingName(name) }

func settingName(name string) bool {
	return plainSetting.MatchString(name) || likelySetting.MatchString(name)
}

var (
	// sharedPrefix starts the keys of several vendors: sk_live_ is Stripe's, and also Paystack's.
	sharedPrefix = regexp.MustCompile(`^(sk_|rk_|re_|fc-)`)
	// vendorsName matches VENDOR_API_KEY and the like. purposeWord is a start, such as MY or BILLING, that names no vendor.
	vendorsName = regexp.MustCompile(`^(\w+?)_((LIVE|TEST)_)?(SECRET_KEY|API_KEY|API_SECRET|API_SECRET_KEY|SECRET)$`)
	purposeWord = regexp.MustCompile(`^(_?(MY|OUR|APP|API|SERVER|BACKEND|LIVE|TEST|PROD|PAY|PAYMENTS?|BILLING|SHOP|STORE|E?MAIL(ER)?|PROVIDER|GATEWAY|PROCESSOR))+$`)
	otherVendor = anyWord(`PAYSTACK|PAYMONGO|PAGARME|PAYJP|MOYASAR|MOONPAY|KOMOJU|YOCO|CKO|CLERK|WORKOS|MAGIC|LIVEBLOCKS|KNOCK`)
)

// namesAnother reports whether a variable seems to be named after another vendor than the one with this id.
func namesAnother(name, id string) bool {
	if strings.Contains(name, canonical(id)) {
		return false
	}
	vendor := vendorsName.FindStringSubmatch(name)
	return otherVendor.MatchString(name) || (vendor != nil && !purposeWord.MatchString(vendor[1]))
}

var credentialEnd = regexp.MustCompile(`(_(API|APIKEY|ACCESS|AUTH|SECRET|PERSONAL|BOT|KEY|TOKEN))+$`)

// addressNames is the names under which a program is told where to send this credential.
func addressNames(name string, loosely bool) (names []string) {
	ends := []string{"BASE_URL", "BASEURL", "API_BASE", "API_BASE_URL", "BASE_PATH", "API_URL", "API_HOST", "API_ENDPOINT", "ENDPOINT", "REVERSE_PROXY"}
	if loosely {
		ends = append(ends, "URL", "HOST")
	}
	for _, end := range ends {
		names = append(names, credentialEnd.ReplaceAllString(strings.ToUpper(name), "")+"_"+end)
	}
	return names
}
