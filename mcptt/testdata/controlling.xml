<?xml version="1.0" encoding="UTF-8"?>
<!-- SIPp as a controlling function: it checks a group INVITE, answers it, declares an emergency and hangs up. -->
<scenario name="controlling function">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="caller"/>
      <ereg search_in="hdr" header="Accept-Contact:" regexp="\*;\+g\.3gpp\.mcptt;require;explicit" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="urn:urn-7:3gpp-service\.ims\.icsi\.mcptt" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="multipart/mixed" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="m=application [0-9]+ udp MCPTT" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="mcpttURI.sip:fire@mc\.example" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;isfocus
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [speech_port] RTP/AVP 98
    a=rtpmap:98 AMR-WB/16000
    a=fmtp:98 octet-align=1
    m=application [floor_port] udp MCPTT
    a=fmtp:MCPTT mc_priority=4
  ]]></send>
  <recv request="ACK"/>
  <send retrans="500"><![CDATA[
    INVITE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mc.example>;tag=sipp
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;isfocus
    Resource-Priority: mcpttp.15
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <emergency-ind><mcpttBoolean>true</mcpttBoolean></emergency-ind>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [speech_port] RTP/AVP 98
    a=rtpmap:98 AMR-WB/16000
    a=fmtp:98 octet-align=1
    m=application [floor_port] udp MCPTT
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg search_in="body" regexp="a=fmtp:98 octet-align=1" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mc.example>;tag=sipp
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mc.example>;tag=sipp
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
