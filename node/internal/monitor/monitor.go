// Package monitor serves a node's /metrics, for Prometheus, and its /health.
package monitor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	maxClients = 32
	ioTimeout  = 30 * time.Second
)

// Sample is one value. A name that ends in _total is a counter, and any other a gauge.
type Sample struct {
	Name, Help string
	Labels     map[string]string
	Value      float64
}

// Config configures a Server.
type Config struct {
	Address   string // from ParseAddress
	Preferred uint16 // the port to try if Address has 0
	Samples   func() []Sample
	// Problems says what needs the owner's attention.
	Problems func() []string
	// Others answers for all other paths.
	Others http.Handler
}

// ParseAddress reads host:port, a port alone for loopback, or "off", which it returns as "".
func ParseAddress(text string) (string, error) {
	if text = strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(text), "http://"), "/"); text == "off" || text == "" {
		return "", nil
	} else if !strings.Contains(text, ":") {
		text = "127.0.0.1:" + text
	}
	host, port, _ := net.SplitHostPort(strings.Replace(text, "localhost:", "127.0.0.1:", 1))
	_, badHost := netip.ParseAddr(host)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || badHost != nil && host != "" {
		return "", errors.New(`give an IP address and a port, as in 127.0.0.1:9090, or "off"`)
	}
	return net.JoinHostPort(host, port), nil
}

// Server is a running monitor.
type Server struct {
	addr netip.AddrPort
	http *http.Server
	done chan struct{}
}

// Listen starts one.
func Listen(cfg Config) (*Server, error) {
	var lc net.ListenConfig
	address := cfg.Address
	if host, open := strings.CutSuffix(address, ":0"); open {
		address = fmt.Sprint(host, ":", cfg.Preferred)
	}
	l, err := lc.Listen(context.Background(), "tcp", address)
	if err != nil && address != cfg.Address {
		l, err = lc.Listen(context.Background(), "tcp", cfg.Address)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --http", err)
	}
	registry, mux := prometheus.NewRegistry(), http.NewServeMux()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector(cfg.Samples))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /health", func(w http.ResponseWriter, _ *http.Request) { health(w, cfg.Problems()) })
	mux.Handle("/", cfg.Others)
	s := &Server{addr: netip.MustParseAddrPort(l.Addr().String()), done: make(chan struct{})}
	s.http = &http.Server{
		Handler: s.guard(mux), ReadTimeout: ioTimeout, WriteTimeout: ioTimeout, MaxHeaderBytes: 16 << 10, ErrorLog: log.New(io.Discard, "", 0),
	}
	go func() {
		defer close(s.done)
		_ = s.http.Serve(netutil.LimitListener(l, maxClients)) // ends with Close
	}()
	return s, nil
}

// guard keeps a web page from reading a loopback server through a name of its own that it has pointed there.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = r.Host
		}
		if s.addr.Addr().IsLoopback() && net.ParseIP(strings.Trim(host, "[]")) == nil && !strings.EqualFold(host, "localhost") {
			http.Error(w, "ask for it by its IP address, or as localhost", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func health(w http.ResponseWriter, problems []string) {
	w.Header().Set("Content-Type", "application/json")
	if len(problems) > 0 {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_ = json.NewEncoder(w).Encode(struct { // the client may have gone
		OK       bool     `json:"ok"`
		Problems []string `json:"problems,omitempty"`
	}{len(problems) == 0, problems})
}

// Port returns the port in use.
func (s *Server) Port() uint16 { return s.addr.Port() }

// URL returns where this machine reaches the server.
func (s *Server) URL() string {
	if s.addr.Addr().IsUnspecified() {
		return fmt.Sprint("http://127.0.0.1:", s.addr.Port())
	}
	return "http://" + s.addr.String()
}

// Close disconnects every client, after a moment for the requests that are running.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = s.http.Shutdown(ctx) // Close ends those that are left
	err := s.http.Close()
	<-s.done
	return err
}

type collector func() []Sample

// Describe sends nothing, which lets the samples vary.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, s := range c() {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(s.Name, "_total") {
			kind = prometheus.CounterValue
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("peer_"+s.Name, s.Help, nil, s.Labels), kind, s.Value)
	}
}
