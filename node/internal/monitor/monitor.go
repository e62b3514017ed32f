// Package monitor is a node's --http listener. It serves /metrics, for Prometheus, and /health, and hands other paths on.
package monitor

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/peer/peer/node/internal/gateway"
	"github.com/peer/peer/node/internal/httpd"
)

// Sample is one value. A name that ends in _total is a counter, and any other a gauge.
type Sample struct {
	Name, Help string
	Labels     map[string]string
	Value      float64
}

// Config configures the listener.
type Config struct {
	Address   string // from httpd.ParseAddress
	Preferred uint16 // the port to try if Address has 0
	Samples   func() []Sample
	// Problems says what needs the owner's attention.
	Problems func() []string
	// Hosts returns the names that it goes by.
	Hosts func() []string
	// Gateway answers for its own paths, and Others for all that are left.
	Gateway, Others http.Handler
}

// Listen starts the listener, which the caller must Close.
func Listen(cfg Config) (*httpd.Server, error) {
	s, err := httpd.Listen(cfg.Address, cfg.Preferred)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --http", err)
	}
	registry, mux := prometheus.NewRegistry(), http.NewServeMux()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector(cfg.Samples))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /health", func(w http.ResponseWriter, _ *http.Request) { health(w, cfg.Problems()) })
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, "This is a peer node. Its gateway serves %s.\n", gateway.Forms) // the client may have gone
	})
	mux.Handle("/", cfg.Others)
	s.Serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case gateway.Serves(r.URL.Path):
			cfg.Gateway.ServeHTTP(w, r)
		case s.Addr().Addr().IsLoopback() && !httpd.Addressed(r, cfg.Hosts()):
			http.Error(w, httpd.Misaddressed, http.StatusForbidden)
		default:
			mux.ServeHTTP(w, r)
		}
	}))
	return s, nil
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
