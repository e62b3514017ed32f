package bench

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"io"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// decryptOnOneCore does only the cryptography of reading: it checks each block's hash, decrypts it, and checks the result against its key.
func decryptOnOneCore(b *testing.B, size int64) time.Duration {
	const chunk = 2 << 20
	plain, nonce := testgen.Bytes("chunk", chunk), make([]byte, 12)
	key := sha256.Sum256(plain)
	aead := func() cipher.AEAD {
		secret := testgen.Must(hkdf.Key(sha256.New, key[:], []byte("hashtree-chk"), "encryption-key", 32))
		return testgen.Must(cipher.NewGCM(testgen.Must(aes.NewCipher(secret))))
	}
	sealed := aead().Seal(nil, nonce, plain, nil) //nolint:gosec // as hashtree does
	hash := sha256.Sum256(sealed)
	return timed(func() {
		for range size / chunk {
			if sha256.Sum256(sealed) != hash || sha256.Sum256(testgen.Must(aead().Open(plain[:0], nonce, sealed, nil))) != key {
				b.Fatal("the block is wrong")
			}
		}
	})
}

// BenchmarkGateway downloads a stored, encrypted file from a node in another process, and reports that node's peak memory too.
func BenchmarkGateway(b *testing.B) {
	for _, c := range []struct {
		name string
		size int64
	}{{"256MiB", scaled(256 << 20)}, {"1GiB", scaled(1 << 30)}} {
		b.Run(c.name, func(b *testing.B) {
			path, home := input(b, c.size), b.TempDir()
			link := testproc.Run(b, home, "add", path).Link
			testgen.Check(b, os.Remove(path))
			testproc.ForgetPeak(b)
			server := testproc.Start(b, home, "run")
			url := server.Ready().HTTP + "/htree/" + link
			download := func(to io.Writer) {
				res, err := http.DefaultClient.Do(testgen.Must(http.NewRequestWithContext(b.Context(), http.MethodGet, url, nil)))
				testgen.Check(b, err)
				defer res.Body.Close()
				if n, err := io.CopyBuffer(struct{ io.Writer }{to}, res.Body, make([]byte, 256<<10)); n != c.size || err != nil {
					b.Fatalf("got %s with %d bytes, %v", res.Status, n, err)
				}
			}
			got, want := sha256.New(), sha256.New()
			testgen.Must(io.Copy(want, testgen.Stream("input", c.size)))
			if download(got); string(got.Sum(nil)) != string(want.Sum(nil)) {
				b.Fatal("the content is wrong")
			}
			compare(b, c.size, func() time.Duration { return decryptOnOneCore(b, c.size) }, func() time.Duration {
				return timed(func() { download(io.Discard) })
			})
			server.Stop()
			b.ReportMetric(server.PeakMiB(), "node-MiB")
		})
	}
}
