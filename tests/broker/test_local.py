import socket

from stream_app.broker.local import HOST, free_port


def test_a_free_port_is_given_out_once_and_can_be_listened_on():
    ports = [free_port() for _ in range(500)]  # by chance alone, about 17 would repeat
    assert len(set(ports)) == 500
    assert free_port(ports[0]) == ports[0]
    socket.create_server((HOST, ports[0])).close()
