"""What `doctor` can learn about a topic without writing to it."""

from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AclOperation,
    AdminClient,
    ConfigResource,
)

from sfevents.errors import SinkError
from sfevents.tools.text import suggestion

_TIMEOUT = 10
_OPTIONAL_TIMEOUT = 2  # for questions that some brokers never answer


def check_topic(admin: AdminClient, topic: str, *, may_create: bool) -> str | None:
    """Returns any caveat. `may_create` says whether a sync would ask for a missing topic."""
    cluster = admin.list_topics(topic, timeout=_TIMEOUT)
    error = cluster.topics[topic].error
    if error is None:
        return _check_right_to_write(admin, topic)
    if error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
        raise KafkaException(error)
    others = admin.list_topics(timeout=_TIMEOUT).topics
    missing = f"topic {topic} does not exist.{suggestion(topic, list(others))}"
    if not may_create or _refuses_to_create_topics(admin, min(cluster.brokers)):
        raise SinkError(f"the {missing} Correct its name, or create it.")
    return f"The {missing} A sync creates it if the brokers allow that, and fails if they do not."


def _refuses_to_create_topics(admin: AdminClient, broker: int) -> bool:
    resource = ConfigResource(ConfigResource.Type.BROKER, str(broker))
    settings = _answer(admin.describe_configs([resource], request_timeout=_OPTIONAL_TIMEOUT))
    setting = (settings or {}).get("auto.create.topics.enable")
    return setting is not None and setting.value == "false"


def _check_right_to_write(admin: AdminClient, topic: str) -> str | None:
    description = _answer(
        admin.describe_topics(
            TopicCollection([topic]),
            include_authorized_operations=True,
            request_timeout=_OPTIONAL_TIMEOUT,
        )
    )
    allowed = description and description.authorized_operations
    if not allowed:
        return "The topic exists. Nothing was sent, so the right to write to it was not tested."
    if not {AclOperation.WRITE, AclOperation.ALL}.intersection(allowed):
        raise SinkError(f"the user may not write to the topic {topic}. Grant it Write.")
    return None


def _answer(futures: dict[Any, Any]) -> Any:
    """The result of one question, or None if the broker will not say."""
    [future] = futures.values()
    try:
        return future.result()
    except KafkaException:
        return None
