"""GNU Radio plays a file of signed 8-bit I/Q into one of its network sinks, on loopback, at 2.048 Msps.

Run it with the Python that has GNU Radio: /usr/bin/python3 scripts/flowgraph.py FILE SINK PORT [ci8]
"""

import sys

RATE_HZ = 2.048e6


def play(path, kind, port, is_bytes):
    from gnuradio import blocks, gr, network, zeromq

    size, address = 1 if is_bytes else gr.sizeof_gr_complex, f"tcp://127.0.0.1:{port}"
    sink = {
        "tcp-client": lambda: network.tcp_sink(size, 1, "127.0.0.1", port, 1),
        "tcp-server": lambda: network.tcp_sink(size, 1, "127.0.0.1", port, 2),
        "udp-bare": lambda: network.udp_sink(size, 1, "127.0.0.1", port, 0, 1472, True),
        "udp-numbered": lambda: network.udp_sink(size, 1, "127.0.0.1", port, 1, 1472, True),
        "zmq-pub": lambda: zeromq.pub_sink(size, 1, address, 100, False, -1),
        "zmq-pub-key-tags": lambda: zeromq.pub_sink(size, 1, address, 100, True, -1, "iq"),
        "zmq-push": lambda: zeromq.push_sink(size, 1, address, 100, False, -1),
        "zmq-push-tags": lambda: zeromq.push_sink(size, 1, address, 100, True, -1),
        "zmq-rep": lambda: zeromq.rep_sink(size, 1, address, 100, False, -1),
    }[kind]()
    chain = [
        blocks.file_source(1, path, False),
        *([] if is_bytes else [blocks.interleaved_char_to_complex()]),
        blocks.stream_to_tagged_stream(size, 1, 10_000, "a tag"),
        blocks.throttle(size, RATE_HZ * (1 + is_bytes)),
        sink,
    ]
    graph = gr.top_block()
    graph.connect(*chain)
    graph.run()


if __name__ == "__main__":
    play(sys.argv[1], sys.argv[2], int(sys.argv[3]), "ci8" in sys.argv[4:])
