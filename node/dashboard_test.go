package node

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// answer is a response that has been read.
type answer struct {
	status int
	header http.Header
	body   string
	err    error // if the body broke off
}

// ask makes one request, and follows no redirect. The headers are names and values in turn.
func ask(t *testing.T, method, url, body string, headers ...string) answer {
	t.Helper()
	req := must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	req.Host, req.Close = req.Header.Get("Host"), true
	res, err := http.DefaultTransport.RoundTrip(req)
	testgen.Check(t, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	return answer{res.StatusCode, res.Header, string(text), err}
}

func (a answer) expect(t *testing.T, status int, words string) answer {
	t.Helper()
	if a.status != status || !strings.Contains(a.body, words) || a.err != nil {
		t.Errorf("got %d %.300q, %v; want %d with %.300q", a.status, a.body, a.err, status, words)
	}
	return a
}

func dashboardOf(t *testing.T, n *Node) (origin, bearer string) {
	origin, token, _ := strings.Cut(must(n.Dashboard(t.Context())).URL, "/#token=")
	return origin, "Bearer " + token
}

func TestTheDashboardNeedsItsTokenHostAndOrigin(t *testing.T) {
	_, err := open(t, Config{}).Dashboard(t.Context())
	expectError(t, err, ErrUsage, "peer start")

	n := lasting(t, "")
	origin, bearer := dashboardOf(t, open(t, Config{Home: string(n.home)}))
	status := must(n.Status(t.Context()))
	if again, _ := dashboardOf(t, n); again != origin || origin == status.HTTP || !strings.HasPrefix(origin, "http://127.0.0.1:") {
		t.Errorf("it is at %s and then %s, and the gateway at %s", origin, again, status.HTTP)
	}
	api := origin + "/api/overview"
	for _, c := range []struct {
		status  int
		headers []string
	}{
		{200, nil},
		{200, []string{"Origin", origin, "Sec-Fetch-Site", "same-origin"}},
		{200, []string{"Host", "localhost:1234", "Origin", "http://localhost:1234"}},
		{401, []string{"Authorization", ""}},
		{401, []string{"Authorization", "Bearer "}},
		{401, []string{"Authorization", bearer + "A"}},
		{403, []string{"Host", "rebound.example"}},
		{403, []string{"Host", "127.0.0.1.rebound.example"}},
		{403, []string{"Origin", "null"}},
		{403, []string{"Origin", status.HTTP}},
		{403, []string{"Sec-Fetch-Site", "same-site"}},
	} {
		a := ask(t, "GET", api, "", append([]string{"Authorization", bearer}, c.headers...)...)
		if a.status != c.status || strings.Contains(a.body, status.ID) != (c.status == 200) || a.header.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%q gets %d %s", c.headers, a.status, a.body)
		}
	}
	for _, route := range []string{"share", "join", "leave", "gc", "qr", "room", "session", "forums/thread", "forums/post"} {
		ask(t, "POST", origin+"/api/"+route, "{}").expect(t, 401, "peer open")
	}
	if page := ask(t, "GET", origin, "").expect(t, 200, "app.js"); strings.Contains(page.body, bearer[len("Bearer "):]) {
		t.Error("the page gives the token away")
	}

	_, pass, _ := strings.Cut(must(n.Dashboard(t.Context())).OneTimeURL, "=")
	ask(t, "GET", api, "", "Authorization", "Bearer "+pass).expect(t, 401, "")
	ask(t, "POST", origin+"/api/session", "", "Authorization", "Bearer "+pass).expect(t, 200, bearer[len("Bearer "):])
	ask(t, "POST", origin+"/api/session", "", "Authorization", "Bearer "+pass).expect(t, 401, "")
}

func TestTheDashboardRefusesBadInput(t *testing.T) {
	n := lasting(t, "")
	origin, bearer := dashboardOf(t, n)
	post := func(route, body string) answer {
		return ask(t, "POST", origin+"/api/"+route, body, "Authorization", bearer, "Content-Type", "multipart/form-data; boundary=B")
	}
	form := func(paths ...string) string {
		var body bytes.Buffer
		w := multipart.NewWriter(&body)
		testgen.Check(t, w.SetBoundary("B"))
		for _, path := range paths {
			testgen.Check(t, w.WriteField(url.PathEscape(path), "content"))
		}
		testgen.Check(t, w.Close())
		return body.String()
	}
	post("join", `{"link": ""}`).expect(t, 400, "empty")
	post("join", `{"link": 1}`).expect(t, 400, "read the request")
	post("join", strings.Repeat(" ", 1<<20+1)).expect(t, 413, "too large")
	post("leave", `{}`).expect(t, 404, "no such swarm")
	post("qr", fmt.Sprintf(`{"text": "%09000d"}`, 0)).expect(t, 422, "too long")
	post("room", `{"bytes": 1152921504606846976}`).expect(t, 413, "there is room for")
	post("share", form()).expect(t, 400, "no file")
	post("share", strings.TrimSuffix(form("a"), "--\r\n")+"\r\n"+"Content-Dis").expect(t, 400, "read the upload")
	for _, path := range []string{"", "../a", "/a", "a//b", "a/./b", "a\x00", strings.Repeat("n", 256)} {
		post("share", form(path)).expect(t, 422, "plain file names")
	}
	post("share", form(strings.Repeat("a/", 300))).expect(t, 422, "nest deeper")
	for _, paths := range [][]string{{"a", "a"}, {"a", "a/b"}, {"a/b", "a"}} {
		post("share", form(paths...)).expect(t, 422, "two files")
	}
	if all := must(n.Swarms(t.Context())); len(all) > 0 {
		t.Errorf("it shares %+v", all)
	}
	post("share", form("b", "a/c")).expect(t, 200, `"name":"files"`)

	// An upload that cannot fit is refused before any of it is sent.
	conn := must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(origin, "http://")))
	defer conn.Close()
	must(fmt.Fprintf(conn, "POST /api/share HTTP/1.1\r\nHost: localhost\r\nAuthorization: %s\r\nContent-Length: %d\r\n\r\n", bearer, uint64(1<<60)))
	if line := must(bufio.NewReader(conn).ReadString('\n')); !strings.Contains(line, " 413 ") {
		t.Errorf("got %q", line)
	}
}

func TestTheDashboardLinksToAWatchedFolderAsItIsNow(t *testing.T) {
	n, dir := lasting(t, ""), testgen.Files{"f": "first"}.Write(t, t.TempDir())
	shared := must(n.Share(t.Context(), dir, ShareOptions{As: Hashtree, Watch: true}))
	testgen.Files{"f": "second"}.Write(t, dir)
	testgen.Eventually(t, "the change", func() error {
		if got := visit(t, strings.TrimSuffix(n.local.gatewayURL(shared.Topic), "/")+"/f"); got.body != "second" {
			return errors.New(got.body)
		}
		return nil
	})
}
