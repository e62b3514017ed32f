// Command bare does the least that a job needs, with none of peer's code, as a ceiling for it.
//
//	bare encrypt SIZE             convergent encryption on all cores, of bytes in memory
//	bare write SIZE PATH          a synced file
//	bare libp2p SIZE IP           print an address, and send SIZE bytes on each stream
//	bare libp2p-get SIZE ADDRESS  read them
//	bare pion SIZE IP             print an offer, read an answer, and send on a data channel
//	bare pion-get SIZE IP         read an offer, print an answer, and read them
package main

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"io"
	"log"
	"os"
	"runtime"
	"strconv"
	"sync"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func main() {
	jobs := map[string]func(size int64, arg string){
		"encrypt": encrypt, "write": write, "libp2p": serveStreams, "libp2p-get": readStream, "pion": serveChannel, "pion-get": readChannel,
	}
	var args [4]string
	copy(args[:], os.Args)
	if jobs[args[1]] == nil {
		log.Fatal("the form is `bare JOB SIZE [ARGUMENT]`; the package comment lists the jobs")
	}
	jobs[args[1]](must(strconv.ParseInt(args[2], 10, 64)), args[3])
}

const chunk = 2 << 20

func encrypt(size int64, _ string) {
	var cores sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		cores.Go(func() {
			plain, sealed := noise(chunk), make([]byte, 0, chunk+16)
			for range size / chunk / int64(runtime.GOMAXPROCS(0)) {
				key := sha256.Sum256(plain)
				gcm := must(cipher.NewGCM(must(aes.NewCipher(must(hkdf.Key(sha256.New, key[:], []byte("hashtree-chk"), "encryption-key", 32))))))
				runtime.KeepAlive(sha256.Sum256(gcm.Seal(sealed, make([]byte, gcm.NonceSize()), plain, nil))) //nolint:gosec // as hashtree does
			}
		})
	}
	cores.Wait()
}

func write(size int64, path string) {
	f := must(os.Create(path))
	pour(f, size, chunk)
	check(f.Sync())
}

func noise(n int) []byte {
	b := make([]byte, n)
	must(rand.Read(b))
	return b
}

// pour writes size bytes, some at a time.
func pour(w io.Writer, size, length int64) {
	for out := noise(int(min(size, length))); size > 0; size -= length {
		must(w.Write(out[:min(size, length)]))
	}
}

// drain reads size bytes.
func drain(r io.Reader, size int64) {
	for in := make([]byte, 256<<10); size > 0; {
		size -= int64(must(r.Read(in)))
	}
}
