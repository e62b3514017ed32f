package repo

// Upload lets a test nest manifests without a gigabyte of content.
var Upload = (*Client).upload
