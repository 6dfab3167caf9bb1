package triage

import (
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/service"
)

const random = "Zq81mWv03LkPx7Ty52RbNc64"

// check sorts lines of "KIND NAME=value", in which § is random, and returns the verdicts by name.
func check(t *testing.T, lines string) map[string]Verdict {
	t.Helper()
	var variables []Variable
	var want []Kind
	neighbours := map[string]string{}
	for line := range strings.Lines(strings.TrimSpace(strings.ReplaceAll(lines, "§", random))) {
		kind, assignment, _ := strings.Cut(strings.TrimSpace(line), " ")
		name, value, _ := strings.Cut(assignment, "=")
		neighbours[name] = value
		variables, want = append(variables, Variable{Name: name, Value: secret.NewValue(value), Neighbours: neighbours}), append(want, Kind(kind))
	}
	verdicts := map[string]Verdict{}
	for i, verdict := range Sort(service.BuiltIn(), variables) {
		verdicts[variables[i].Name] = verdict
		if verdict.Kind != want[i] || verdict.Reason == "" || strings.Contains(verdict.Reason, random) {
			t.Errorf("%s is %s (%s), want %s", variables[i].Name, verdict.Kind, verdict.Reason, want[i])
		}
	}
	return verdicts
}

func TestKinds(t *testing.T) {
	verdicts := check(t, `
		credential OPENAI_API_KEY=sk-proj-§
		credential LLM=sk-ant-api03-§
		credential SECRET_KEY=sk_live_§
		credential GITHUB_TOKEN=Bearer ghp_§
		own-key JWT_SECRET=secret
		own-key jwtRefreshSecret=12345
		own-key STRIPE_WEBHOOK_SECRET=whsec_§1
		own-key STRIPE_ENDPOINT=whsec_§2
		own-key SLACK_SIGNING_SECRET=§3
		own-key SESSION_SECRET_OLD=sk_live_§4
		own-key NEXTAUTH_SECRET=§5
		own-key BETTER_AUTH_SECRET=§6
		own-key COOKIE_PASSWORD=§7
		own-key ENCRYPTION_KEY=§8
		own-key APP_KEY=base64:§
		own-key SECRET_KEY_BASE=§9
		own-key GITHUB_APP_PRIVATE_KEY=-----BEGIN RSA PRIVATE KEY-----
		own-key CRON_SECRET=§a
		own-key PUSHER_APP_SECRET=§h
		own-key FIRST_SUPERUSER_PASSWORD=hunter2
		setting TEAM_ID_VERCEL=team_§
		unsupported SMTP_PASSWORD=letmein
		unsupported BEDROCK={"region": "eu", "secretAccessKey": "§"}
		dummy REDIS_PASSWORD=null
		setting PORT=3000
		setting JWT_EXPIRES_IN=7d
		setting SESSION_COOKIE_NAME=sid
		setting MAX_TOKENS=4096
		setting REDIS_URL=redis://localhost:6379
		setting TLS_KEY=./certs/key.pem
		setting ACME_CLIENT_ID=§.apps.example.com
		plain GREETING=hello there
		public NEXT_PUBLIC_ANALYTICS_KEY=§b
		public VITE_OPENAI_API_KEY=sk-proj-§c
		public STRIPE_PUBLISHABLE_KEY=pk_live_§
		public TWILIO_ACCOUNT_SID=AC§
		public SUPABASE_KEY=e30.eyJyb2xlIjoiYW5vbiJ9.§
		login DATABASE_URL=postgres://app:pw@db.test/app
		unsupported QUEUE=stomp://app:pw@queue.test
		unsupported SMTP_PASS=123456
		unsupported AWS_SECRET_ACCESS_KEY=§d
		unsupported FEED=https://feed.test/?api_key=§
		unsupported ANTHROPIC_API_KEY=sk-ant-api03-§,sk-ant-api03-§2
		unknown ACME_API_KEY=§e
		unknown WHATEVER=§f
		unknown PAYSTACK_KEY=sk_live_§i
		unknown NEWPAY_SECRET_KEY=sk_live_§j
		credential PAYMENTS_API_KEY=sk_live_§k
		credential STRIPE_APP_SECRET_KEY=sk_live_§l
		unknown SUPABASE_SERVICE_ROLE_KEY=§g
		dummy A_OPENAI_API_KEY=
		dummy B_OPENAI_API_KEY=sk-...
		dummy C_OPENAI_API_KEY=your-openai-api-key-here
		dummy D_OPENAI_API_KEY=sk-xxxxxxxxxxxxxxxxxxxxxxxx
		dummy E_OPENAI_API_KEY=<key from the console>
		dummy F_OPENAI_API_KEY=user_provided
		dummy G_OPENAI_API_KEY=ollama
		dummy OTHER_TOKEN=changeme
		placeholder SLACK_BOT_TOKEN={{secret.SLACK_BOT_TOKEN}}`)
	if !verdicts["VITE_OPENAI_API_KEY"].Exposed || verdicts["NEXT_PUBLIC_ANALYTICS_KEY"].Exposed {
		t.Error("only the secret key under a public name is exposed")
	}
	if verdicts["GITHUB_TOKEN"].Scheme != "Bearer " {
		t.Error("the scheme word is taken for part of the token")
	}
}

func TestWhoseSecretANameMeans(t *testing.T) {
	check(t, `
		credential HUGGINGFACE_KEY=§1
		credential GROQ_KEY=§2
		own-key AUTH_FORGOT_SECRET=secret_for_forgot
		own-key AUTH_CONFIRM_EMAIL_SECRET=§3
		own-key RESET_PASSWORD_SECRET=§4
		own-key EMAIL_VERIFICATION_SECRET_KEY=§5
		own-key APP_SECRET=§6
		own-key WHATSAPP_APP_SECRET=§7
		own-key WEBHOOK_FACEBOOK_APP_SECRET=§8
		own-key FACEBOOK_APP_SECRET=§9
		own-key DROPBOX_APP_SECRET=§a
		unknown AUTH_GOOGLE_SECRET=§b
		unknown ACME_VERIFY_SECRET=§c
		setting AUTH_FORGOT_TOKEN_EXPIRES_IN=30m`)
}

func TestReferencesAndAliases(t *testing.T) {
	verdicts := check(t, `
		credential OPENAI_API_KEY=sk-proj-§
		reference LLM_KEY=${OPENAI_API_KEY}
		reference AUTH=Bearer $OPENAI_API_KEY
		unsupported GITHUB_TOKEN=ghp_§
		reference ALIAS=${GITHUB_TOKEN}
		reference JWT_SECRET=${ALIAS}
		unsupported STRIPE_SECRET_KEY=sk_test_§
		reference VITE_PAY=${STRIPE_SECRET_KEY}
		unsupported SENDGRID_API_KEY=SG.§
		reference MAIL=smtp://apikey:${SENDGRID_API_KEY}@smtp.test
		reference A=${B}x
		reference B=${A}x
		credential TWILIO_AUTH_TOKEN=§
		credential SMS=§
		unsupported SMTP_USER=§
		public CHAT_KEY=§2
		reference VITE_CHAT_KEY=${CHAT_KEY}`)
	if verdicts["SMS"].Service.ID != "twilio" || !strings.HasPrefix(verdicts["GITHUB_TOKEN"].Reason, "JWT_SECRET ") {
		t.Errorf("got %+v and %+v", verdicts["SMS"], verdicts["GITHUB_TOKEN"])
	}
}

func TestAKeyGoesWhereItsNeighbourSays(t *testing.T) {
	verdicts := check(t, `
		setting GATEWAY=https://gateway.test
		reference OPENAI_BASE_URL=${GATEWAY}/v1
		credential OPENAI_API_KEY=§1
		setting RAG_OPENAI_BASEURL=http://localhost:4000
		credential RAG_OPENAI_API_KEY=§2
		reference ANTHROPIC_BASE_URL=${ELSEWHERE}
		unknown ANTHROPIC_API_KEY=§3
		setting ACME_URL=https://api.acme.test
		unknown ACME_TOKEN=§4`)
	for name, want := range map[string]string{
		"OPENAI_API_KEY": "gateway.test/v1", "RAG_OPENAI_API_KEY": "http://localhost:4000", "ANTHROPIC_API_KEY": "", "ACME_TOKEN": "api.acme.test",
	} {
		if got := strings.Join(verdicts[name].Hosts, " "); got != want {
			t.Errorf("%s goes to %q, want %q", name, got, want)
		}
	}
}

func TestByName(t *testing.T) {
	for name, want := range map[string]Kind{
		"PORT": Config, "LOG_LEVEL": Config, "JWT_SECRET": Own, "SECRET_KEY": Own, "STRIPE_SECRET_KEY": Credential, "VITE_KEY": Public,
		"DB_PASSWORD": Unsupported, "AWS_SESSION_TOKEN": Credential, "DATABASE_HOST_KEY": Unknown, "HOOK_URL": Unknown, "PINATA_JWT": Unknown,
	} {
		if got := ByName(service.BuiltIn(), name).Kind; got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}
